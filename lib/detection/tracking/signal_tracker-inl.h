// Walks stretches of real signal through a filter, one in each lane.
#if defined(PHASENOISE_TRACKING_SIGNAL_TRACKER_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef PHASENOISE_TRACKING_SIGNAL_TRACKER_INL_H
#undef PHASENOISE_TRACKING_SIGNAL_TRACKER_INL_H
#else
#define PHASENOISE_TRACKING_SIGNAL_TRACKER_INL_H
#endif

#include "detection/tracking/signal_lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace phasenoise::HWY_NAMESPACE {

// The backward filter starts from the forward one's last belief, which keeps it from a false lock.
// It takes this share of the concentration, so that little is counted twice.
constexpr double kBorrowedShare = 0.125;

// `Form` is SignalFilter or UnimodalFilter.
template <class Form>
class alignas(sizeof(Floats)) SignalTracker {
 public:
  // For up to a vector of the job's runs, from its `first` on.
  SignalTracker(const Receiver& receiver, const FollowJob& job, size_t first)
      : job_(job),
        lanes_(receiver, job, first),
        filter_(receiver, job),
        forward_{typename Form::Belief(receiver), Splat<Floats>(0)},
        backward_(forward_),
        stored_(std::min(StoredSlots(receiver, job.block), job.block)) {
    verdict_.posteriors.resize(receiver.points.size());
    verdict_.turned.resize(receiver.antennas());
    for (size_t g = 0; g < receiver.oscillators.size(); ++g) {
      filter_.SetSpread(g, lanes_.Of(g, &Motion::spread));
      forward_.belief.frequencies.push_back(
          {lanes_.Of(g, &Motion::frequency), lanes_.Of(g, &Motion::frequency_doubt),
           Splat<Floats>(0), lanes_.Of(g, &Motion::frequency_spread)});
    }
  }

  void Run() {
    StepForwards(forward_, 0, job_.first);
    if (job_.block == 0) StepForwards(forward_, job_.first, job_.end, true);
    for (size_t slot = job_.first; job_.block > 0 && slot < job_.end; slot += job_.block) {
      Smooth(slot, std::min(slot + job_.block, job_.end));
    }
    lanes_.Finish(forward_.belief.frequencies);
    lanes_.Scatter(filter_.doubtful(), job_.is_doubtful, 1);
  }

 private:
  struct alignas(sizeof(Floats)) State {
    typename Form::Belief belief;
    Floats doubt;  // the evidence for a jump of the phase that has built up, in nats
  };

  bool GoesOn() const { return job_.insists || !hn::AllTrue(FloatTag(), filter_.doubtful() > 0.0); }

  void Write(size_t slot, const typename Form::Belief& belief, const Slot& seen) {
    filter_.Describe(belief, seen, verdict_);
    lanes_.Write(slot, verdict_);
  }

  // Leaves the filter with the beliefs before each slot, if it is to `remember` them.
  void StepForwards(State& state, size_t first, size_t end, bool write = false,
                    bool remember = false) {
    for (size_t slot = first; slot < end && GoesOn(); ++slot) {
      Slot& seen = lanes_.Read(slot);
      filter_.Predict(state.belief);
      filter_.Check(state.belief, seen);
      if (remember) filter_.Remember(state.belief, slot - first, stored_);
      filter_.Weigh(state.belief, seen, write);
      if (write) Write(slot, state.belief, seen);
      filter_.Absorb(state.belief, state.doubt, seen);
    }
  }

  void StepBackwards(Slot& seen) {
    filter_.Weigh(backward_.belief, seen, false);
    filter_.Absorb(backward_.belief, backward_.doubt, seen);
    filter_.Predict(backward_.belief);
  }

  void Smooth(size_t first, size_t end) {
    checkpoints_.clear();
    for (size_t slot = first; slot < end; slot += stored_) {
      checkpoints_.push_back(forward_);
      StepForwards(forward_, slot, std::min(slot + stored_, end), false, true);
    }
    TurnRound(end, std::min(end + job_.lag, job_.slots));
    for (size_t piece = checkpoints_.size(); piece-- > 0;) {
      const size_t start = first + piece * stored_, stop = std::min(start + stored_, end);
      if (stop < end) StepForwards(checkpoints_[piece], start, stop, false, true);
      for (size_t slot = stop; slot-- > start && GoesOn();) {
        Slot& seen = lanes_.Read(slot);
        const auto& both = filter_.Join(slot - start, backward_.belief, seen);
        filter_.Weigh(both, seen, true);
        Write(slot, both, seen);
        StepBackwards(seen);
      }
    }
  }

  // Leaves in backward_ what the slots from `first` to `end` say about the one before them.
  void TurnRound(size_t first, size_t end) {
    backward_ = forward_;
    StepForwards(backward_, first, end);
    backward_.belief.Weaken(kBorrowedShare);
    for (Frequency& frequency : backward_.belief.frequencies) {
      frequency.mean = hn::Neg(frequency.mean);
      frequency.covariance = Splat<Floats>(0);
    }
    for (size_t slot = end; slot-- > first && GoesOn();) StepBackwards(lanes_.Read(slot));
  }

  const FollowJob& job_;
  SignalLanes lanes_;
  Form filter_;
  State forward_, backward_;
  std::vector<State> checkpoints_;
  Verdict verdict_;
  const size_t stored_;
};

}  // namespace phasenoise::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
