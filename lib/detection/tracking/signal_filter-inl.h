// The filter on a real signal, whose model was only estimated.
#if defined(PHASENOISE_TRACKING_SIGNAL_FILTER_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef PHASENOISE_TRACKING_SIGNAL_FILTER_INL_H
#undef PHASENOISE_TRACKING_SIGNAL_FILTER_INL_H
#else
#define PHASENOISE_TRACKING_SIGNAL_FILTER_INL_H
#endif

#include "detection/tracking/filter-inl.h"
#include "detection/tracking/fusion-inl.h"
#include "detection/tracking/signal_lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace phasenoise::HWY_NAMESPACE {

// The phase of a real signal may jump to anywhere, and does so once in e^this slots.
constexpr double kJumpNats = 12;
// A jump becomes a mode once it has these log-odds. Sooner would cost time, and later symbols.
constexpr double kJumpLogOdds = -3;
// A data slot that the phase misses by more is taken for a spike, and teaches nothing. It counts
// as half as much towards a jump, so that it takes two in a row to suggest one.
constexpr double kSpikeNats = 12;

// Soft output weighs pairs down to this many nats, and so rules no point out any further.
constexpr double kSoftNats = 56;

// The log-likelihood of a slot if the common phase could be anywhere.
class AnyPhase {
 public:
  explicit AnyPhase(const Receiver& receiver) {
    const size_t anchor = Anchor(receiver);
    for (const auto& ring : receiver.rings) {
      double prior = 1e-30;
      for (int32_t p : ring.points) prior += std::exp(receiver.log_priors[p]);
      if (std::count(ring.points.begin(), ring.points.end(), anchor)) anchor_ring_ = priors_.size();
      priors_.push_back(prior);
    }
    log_total_prior_ = std::log(priors_[0]);
  }

  // Each of `rings` has the crest and the strength of an Evidence.
  template <class Ring>
  Floats operator()(const std::vector<Ring>& rings, Floats known) const {
    Floats top = Splat<Floats>(kImpossible), sum = Splat<Floats>(1e-36), of_anchor = top;
    for (const Ring& ring : rings) top = hn::Max(top, ring.crest);
    for (size_t r = 0; r < rings.size(); ++r) {
      const Floats below = rings[r].crest - top;
      const Mask matters = below > -kHopelessNats;
      if (r != anchor_ring_ && hn::AllFalse(FloatTag(), matters)) continue;
      const Floats likelihood = below + LogScaledI0(rings[r].strength);
      if (rings.size() == 1) return top + likelihood + (1.0 - known) * log_total_prior_;
      if (r == anchor_ring_) of_anchor = likelihood;
      sum = sum + hn::IfThenElseZero(matters, FastExp(likelihood) * priors_[r]);
    }
    return top + hn::IfThenElse(known > 0.0, of_anchor, FastLog(sum));
  }

 private:
  std::vector<double> priors_;
  double log_total_prior_ = 0;  // where there is one ring
  size_t anchor_ring_ = 0;
};

// For a real signal, which has frequencies, jumps and spikes, and known symbols in any lane.
class alignas(sizeof(Floats)) SignalFilter : Filter {
 public:
  using Belief = HWY_NAMESPACE::Belief;

  SignalFilter(const Receiver& receiver, const FollowJob& job)
      : Filter(receiver, job.most_modes, job.symmetry),
        job_(job),
        any_phase_(receiver),
        candidates_{{}, Anchor(receiver), 0},
        fusion_(receiver, job.symmetry),
        past_(receiver) {
    evidence_.resize(receiver.rings.size());
  }

  void SetSpread(size_t oscillator, Floats spread) {
    (array_turns_ ? relative_[oscillator] : common_) = Widening(spread);
  }

  void Predict(Belief& belief) const {
    for (size_t g = 0; g < belief.frequencies.size(); ++g) {
      Frequency& frequency = belief.frequencies[g];
      const Widening& own = array_turns_ ? relative_[g] : common_;
      const Widening widen(own.variance() + frequency.Predict());
      const Phasors turn = frequency.Turn();
      if (!array_turns_) {
        for (Mode& mode : belief.modes) {
          mode = {mode.log_weight, mode.direction * turn, widen(mode.kappa)};
        }
        continue;
      }
      belief.phases[g].kappa = widen(belief.phases[g].kappa);
      for (int32_t m : receiver_.oscillators[g].antennas) {
        belief.gains[m].mean = belief.gains[m].mean * turn;
      }
    }
  }

  // The mixture holds in every lane.
  void Check(const Belief&, const Slot&) {}
  Floats doubtful() const { return Splat<Floats>(0); }

  void Weigh(const Belief& belief, const Slot& slot, bool is_written) {
    const bool is_soft = is_written && (job_.llrs || job_.posteriors);
    candidates_.margin = is_soft ? kSoftNats : kHopelessNats;
    candidates_.known = slot.known, was_written_ = is_written;
    if (array_turns_) {
      const bool is_counted = is_written && job_.diagnostics;
      Combine(receiver_, belief, slot.samples.data(), is_counted || evidence_.size() > 1);
    } else {
      CombineInPhase(receiver_, slot.samples.data(), evidence_);
    }
    hypotheses_.Weigh(receiver_, belief.modes, common_, evidence_, nullptr, &candidates_);
    likelihood_ = hypotheses_.LogLikelihood();
    lock_ = likelihood_ - any_phase_(evidence_, slot.known);
  }

  // `slot` was last weighed, under `belief`.
  void Describe(const Belief& belief, const Slot& slot, Verdict& verdict) const {
    verdict.posteriors = hypotheses_.posteriors();
    const Summary summary = hypotheses_.Summarise(receiver_, belief.modes);
    for (size_t m = 0; m < slot.samples.size(); ++m) {
      verdict.turned[m].set(
          0, ConjTimes(belief.gains[m].mean * summary.phase, slot.samples[m].get(0)));
    }
    if (!job_.diagnostics) return;
    verdict.sent = summary.sent, verdict.energy = summary.energy;
    // A spike counts no more against a belief than it takes to be called one.
    const Floats lock = AtLeast(lock_, -kSpikeNats);
    verdict.likelihood = likelihood_ + (lock - lock_);
    // Joining two sides leaves weights whose sum is not 1.
    Floats weight = Splat<Floats>(0);
    for (const Mode& mode : belief.modes) {
      const Mask exists = mode.log_weight > kImpossible / 2;
      weight = weight + hn::IfThenElseZero(exists, FastExp(AtMost(mode.log_weight, 0)));
    }
    verdict.lock = lock - FastLog(weight + kTiny);
  }

  // Takes the slot that was last weighed into `belief`, unless it is a spike. `doubt` is the
  // evidence for a jump that has built up, in nats.
  void Absorb(Belief& belief, Floats& doubt, Slot& slot) {
    const Floats known = slot.known, before = doubt;
    const double least = job_.is_wary ? -kSpikeNats : kImpossible;
    const Mask is_spike = hn::AndNot(known > 0.0, lock_ < least);
    const Floats loss = hn::IfThenElse(is_spike, Splat<Floats>(kSpikeNats / 2), hn::Neg(lock_));
    doubt = AtLeast(doubt + (job_.is_wary ? loss : loss * known), 0);
    const Mask jumps = doubt > kJumpNats + kJumpLogOdds;
    if (!hn::AllFalse(FloatTag(), hn::Or(is_spike, jumps))) {
      doubt = hn::IfThenZeroElse(jumps, doubt);
      const Floats odds = hn::IfThenElse(jumps, before - kJumpNats, Splat<Floats>(kImpossible));
      belief.modes.push_back({odds, belief.modes[0].direction, Splat<Floats>(0)});
      for (WeightedRow& sample : slot.samples) {
        sample.weight.set(0, hn::IfThenZeroElse(hn::AndNot(jumps, is_spike), sample.weight.get(0)));
      }
      slot.Listen();
      Weigh(belief, slot, was_written_);
    }
    if (!array_turns_) hypotheses_.Correct(belief.modes, belief.frequencies[0]);
    Filter::Absorb(receiver_, belief, slot.samples.data());
  }

  // Keeps `belief` as number `index` of `count`. They come in order.
  void Remember(const Belief& belief, size_t index, size_t count) {
    if (index == 0) pasts_.clear(), starts_.clear();
    pasts_.reserve(count * (3 * receiver_.antennas() + relative_.size() + 4 * job_.most_modes));
    starts_.push_back({pasts_.size(), belief.modes.size()});
    Belief::Visit(belief, [&](const Floats& value) HWY_ATTR { pasts_.push_back({value}); });
  }

  // What the belief that was kept as `index` and `future` say together.
  const Belief& Join(size_t index, const Belief& future, const Slot&) {
    const Scalar* next = &pasts_[starts_[index].first];
    past_.modes.resize(starts_[index].second);
    Belief::Visit(past_, [&](Floats& value) HWY_ATTR { value = next++->value; });
    return fusion_(past_, future);
  }

 private:
  const FollowJob& job_;
  const AnyPhase any_phase_;
  Candidates candidates_;
  Fusion fusion_;
  Belief past_;
  std::vector<Scalar> pasts_;
  std::vector<std::pair<size_t, size_t>> starts_;  // of each in pasts_, with its count of modes
  Floats likelihood_, lock_;                       // of the slot last weighed
  bool was_written_ = false;
};

}  // namespace phasenoise::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
