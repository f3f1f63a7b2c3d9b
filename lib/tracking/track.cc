// Walks frames through the filter: forwards, and for smoothing backwards first.
#include "tracking/track.h"

#include <cmath>

#include "denormals.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "tracking/track.cc"
#include <hwy/foreach_target.h>

#include "tracking/filter-inl.h"
#include "tracking/fusion-inl.h"

HWY_BEFORE_NAMESPACE();
namespace phasenoise::HWY_NAMESPACE {
namespace {

// A sample this many times the expected power is a fault, and would poison the belief for good.
constexpr double kAbsurdPower = 1e6;

// The backward beliefs of a frame are kept within this, or else recomputed from checkpoints.
constexpr size_t kStoredBytes = size_t{8} << 20;

class Tracker {
 public:
  Tracker(const Receiver& receiver, const TrackJob& job)
      : receiver_(receiver),
        job_(job),
        filter_(receiver, job),
        fusion_(receiver),
        start_(receiver),
        belief_(receiver),
        future_(receiver),
        samples_(receiver.antennas()),
        stretch_(std::max<size_t>(kStoredBytes / (CarrySize(receiver) * sizeof(Floats)),
                                  std::sqrt(job.slots) + 1)) {}

  int64_t Run() {
    const size_t step = job_.continuous ? 1 : kFloatStep;
    if (job_.resumes) belief_.Restore(job_.carry);
    for (first_frame_ = 0; first_frame_ < job_.frames; first_frame_ += step) {
      frames_ = std::min(step, job_.frames - first_frame_);
      if (job_.first_slot == 0) TakePilot();
      if (job_.smooth) {
        Smooth();
        continue;
      }
      for (size_t slot = 0; slot < job_.slots; ++slot) {
        filter_.Predict(belief_);
        ReadData(slot, true);
        Write(slot, filter_.Update(belief_, samples_.data(), IsPilot(slot)));
      }
    }
    belief_.Save(job_.carry);
    return dropped_;
  }

 private:
  bool IsPilot(size_t slot) const { return job_.is_pilot && job_.is_pilot[slot]; }

  void TakePilot() {
    if (job_.continuous && (job_.resumes || first_frame_ > 0)) {
      filter_.Predict(belief_);
    } else {
      belief_ = start_;
    }
    Read(job_.pilots, first_frame_, 0, true);
    filter_.Update(belief_, samples_.data(), true);
  }

  void Smooth() {
    const size_t stretches = (job_.slots + stretch_ - 1) / stretch_;
    future_ = start_;
    if (job_.continuous && first_frame_ + 1 < job_.frames + job_.has_next_pilot) {
      Read(job_.pilots, first_frame_ + 1, 0, false);
      filter_.Update(future_, samples_.data(), true);
      filter_.Predict(future_);
    }
    checkpoints_.resize(stretches, start_);
    for (size_t s = stretches; s-- > 0;) {
      checkpoints_[s] = future_;
      RunBackwards(s);
    }
    for (size_t slot = 0; slot < job_.slots; ++slot) {
      if (slot > 0 && slot % stretch_ == 0) {
        future_ = checkpoints_[slot / stretch_];
        RunBackwards(slot / stretch_);
      }
      filter_.Predict(belief_);
      ReadData(slot, true);
      if (!IsPilot(slot)) {
        Write(slot, filter_.Weigh(fusion_(belief_, futures_[slot % stretch_]), samples_.data()));
      }
      filter_.Update(belief_, samples_.data(), IsPilot(slot));
    }
  }

  // Leaves in futures_ what the later slots say about each slot of a stretch.
  void RunBackwards(size_t stretch) {
    const size_t first = stretch * stretch_, end = std::min(first + stretch_, job_.slots);
    futures_.resize(std::min(stretch_, job_.slots), start_);
    for (size_t slot = end; slot-- > first;) {
      futures_[slot - first] = future_;
      if (slot == 0) break;
      ReadData(slot, false);
      filter_.Update(future_, samples_.data(), IsPilot(slot));
      filter_.Predict(future_);
    }
  }

  void ReadData(size_t slot, bool count) { Read(job_.data, first_frame_, slot, count); }

  void Read(const SampleView& view, size_t first_frame, size_t slot, bool count) {
    ReadSlot<kFloatStep>(receiver_, view, first_frame, frames_, slot, samples_.data());
    const auto counted = hn::FirstN(FloatTag(), count ? frames_ : 0);
    for (size_t m = 0; m < samples_.size(); ++m) {
      WeightedRow& row = samples_[m];
      const double limit = kAbsurdPower * (1 + std::norm(receiver_.amplitudes[m]));
      const Floats weight = hn::IfThenElseZero(Norm(row.get(0)) < limit, row.weight.get(0));
      row.set(0, row.get(0) * weight);
      row.weight.set(0, weight);
      dropped_ += hn::CountTrue(FloatTag(), hn::And(weight < 1.0, counted));
    }
  }

  void Write(size_t slot, const Hypotheses& hypotheses) {
    if (IsPilot(slot)) return;
    const size_t points = receiver_.points.size(), bits = receiver_.bits();
    const auto item = [&](size_t k) { return (first_frame_ + k) * job_.slots + slot; };
    Floats best = Splat<Floats>(0), index = best;
    for (size_t p = 0; p < points; ++p) {
      index = hn::IfThenElse(hypotheses.posterior(p) > best, Splat<Floats>(p), index);
      best = hn::Max(best, hypotheses.posterior(p));
    }
    Row row;
    row.set(0, index);
    for (size_t k = 0; k < frames_; ++k) job_.indices[item(k)] = row.values[k];
    for (size_t bit = 0; job_.llrs && bit < bits; ++bit) {
      Floats sums[2] = {Splat<Floats>(1e-36), Splat<Floats>(1e-36)};
      for (size_t p = 0; p < points; ++p) {
        Floats& sum = sums[p >> (bits - 1 - bit) & 1];
        sum = sum + hypotheses.posterior(p);
      }
      row.set(0, FastLog(sums[1]) - FastLog(sums[0]));
      for (size_t k = 0; k < frames_; ++k) job_.llrs[item(k) * bits + bit] = row.values[k];
    }
  }

  const Receiver& receiver_;
  const TrackJob& job_;
  Filter filter_;
  Fusion fusion_;
  const Belief start_;
  Belief belief_, future_;
  std::vector<Belief> futures_, checkpoints_;
  std::vector<WeightedRow> samples_;
  const size_t stretch_;
  size_t first_frame_ = 0, frames_ = 0;
  int64_t dropped_ = 0;
};

int64_t Track(const Receiver& receiver, const TrackJob& job) {
  const FlushDenormals flushed;
  return Tracker(receiver, job).Run();
}

}  // namespace
}  // namespace phasenoise::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace phasenoise {

HWY_EXPORT(Track);

size_t carry_size(const Receiver& receiver) { return HWY_STATIC_DISPATCH(CarrySize)(receiver); }

int64_t track(const Receiver& receiver, const TrackJob& job) {
  return HWY_DYNAMIC_DISPATCH(Track)(receiver, job);
}

}  // namespace phasenoise
#endif
