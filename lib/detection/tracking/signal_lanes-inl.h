// Runs through real signal, one in each lane: reading their slots, and writing their results.
#if defined(PHASENOISE_TRACKING_SIGNAL_LANES_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef PHASENOISE_TRACKING_SIGNAL_LANES_INL_H
#undef PHASENOISE_TRACKING_SIGNAL_LANES_INL_H
#else
#define PHASENOISE_TRACKING_SIGNAL_LANES_INL_H
#endif

#include "detection/tracking/walk-inl.h"

HWY_BEFORE_NAMESPACE();
namespace phasenoise::HWY_NAMESPACE {

constexpr double kUnheardWeight = 1e-9;

// The largest point. A known symbol is scaled onto it, so that a filter needs no other alphabet.
inline size_t Anchor(const Receiver& receiver) {
  const auto& points = receiver.points;
  const auto is_smaller = [](auto a, auto b) { return std::norm(a) < std::norm(b); };
  return std::max_element(points.begin(), points.end(), is_smaller) - points.begin();
}

struct alignas(sizeof(Floats)) Slot {
  // Sets `heard`, once the weights are in place.
  HWY_INLINE void Listen() {
    Floats snr = Splat<Floats>(0);
    for (const WeightedRow& sample : samples) snr = snr + sample.weight.get(0);
    heard = hn::IfThenElseZero(snr > 0.0, Splat<Floats>(1));
    // Without a sample every point would be plausible, and any one of them teaches as little.
    known = hn::Max(known, 1.0 - heard);
  }

  std::vector<WeightedRow> samples;  // weighted by their SNR
  Floats known, heard;  // 1 in the lanes that hold the anchor, and that have a sample to go by
};

// What a filter makes of a slot.
struct alignas(sizeof(Floats)) Verdict {
  std::vector<Scalar> posteriors;
  std::vector<ComplexRow> turned;  // each sample, turned back as the other slots say
  // With Diagnostics, which describes them:
  Phasors sent;
  Floats energy, lock, likelihood;
};

class alignas(sizeof(Floats)) SignalLanes {
 public:
  // Takes up to a vector of the job's runs, from its `first` on.
  SignalLanes(const Receiver& receiver, const FollowJob& job, size_t first)
      : receiver_(receiver),
        job_(job),
        runs_(Frames::InARow(first, std::min(kFloatStep, job.runs - first))),
        to_anchor_(SplatComplex<Floats>(1.0 / receiver.points[Anchor(receiver)])),
        slot_{std::vector<WeightedRow>(receiver.antennas()), {}, {}},
        pairs_(receiver.antennas() + 1),
        scales_(receiver.antennas()),
        misfits_(job.misfit ? receiver.antennas() : 0, {Splat<Floats>(0)}) {
    for (size_t& run : runs_.at) run = job.which[run];
    for (size_t k = 0; k < kFloatStep; ++k) {
      const ptrdiff_t stretch = job.stretch_of_run[runs_.at[k]];
      samples_[k] = job.samples.at(stretch, 0), known_[k] = job.known.at(stretch, 0);
      snr_[k] = job.snr + stretch * job.snr_strides[0];
      if (k < runs_.count) outlets_.push_back({k, runs_.at[k] * (job.end - job.first)});
    }
    for (size_t m = 0; m < scales_.size(); ++m) {
      for (size_t k = 0; k < kFloatStep; ++k) {
        pairs_[m].values[k] = job.scale[job.stretch_of_run[runs_.at[k]] * scales_.size() + m];
      }
      scales_[m].set(0, pairs_[m].get());
    }
  }

  // One field of an oscillator's motion.
  Floats Of(size_t oscillator, float Motion::*field) const {
    Row row;
    for (size_t k = 0; k < kFloatStep; ++k) {
      row.values[k] = job_.motions[runs_.at[k] * receiver_.oscillators.size() + oscillator].*field;
    }
    return row.get(0);
  }

  HWY_NOINLINE Slot& Read(ptrdiff_t slot) {
    const ptrdiff_t antennas = slot_.samples.size();
    ReadAhead(slot);
    // Two passes, as a vector load straight after scalar stores would stall.
    Gather(known_, slot * job_.known.slot_stride, pairs_[antennas].values);
    for (ptrdiff_t m = 0; m < antennas; ++m) {
      Gather(samples_, slot * job_.samples.slot_stride + m * job_.samples.antenna_stride,
             pairs_[m].values);
      Gather(snr_, slot * job_.snr_strides[1] + m * job_.snr_strides[2],
             slot_.samples[m].weight.values);
    }
    const Phasors symbol = pairs_[antennas].get(), one{Splat<Floats>(1), Splat<Floats>(0)};
    const Mask known = Norm(symbol) > 0.0;
    unscale_ = Either(known, symbol * to_anchor_, one);
    for (ptrdiff_t m = 0; m < antennas; ++m) {
      slot_.samples[m].set(0, pairs_[m].get() * scales_[m].get(0));
    }
    if (!hn::AllFalse(FloatTag(), known)) {
      const Floats energy = Norm(unscale_), inverse = 1.0 / energy;
      for (WeightedRow& sample : slot_.samples) {
        sample.set(0, ConjTimes(unscale_, sample.get(0)) * inverse);
        sample.weight.set(0, sample.weight.get(0) * energy);
      }
    }
    slot_.known = hn::IfThenElseZero(known, one.re);
    slot_.Listen();
    return slot_;
  }

  // `verdict` is on the slot that was last read.
  HWY_NOINLINE void Write(size_t slot, Verdict& verdict) {
    const size_t at = slot - job_.first, points = receiver_.points.size();
    const Floats uniform = Splat<Floats>(1.0 / points);
    for (auto& [posterior] : verdict.posteriors) {
      posterior = hn::IfThenElse(slot_.heard > 0.0, posterior + kLeastPosterior, uniform);
    }
    WriteDecisions(verdict.posteriors, receiver_.bits(), outlets_, at, job_.indices, job_.llrs);
    for (size_t p = 0; job_.posteriors && p < points; ++p) {
      Scatter(verdict.posteriors[p].value, job_.posteriors + at * points + p,
              (job_.end - job_.first) * points);
    }
    if (job_.misfit) AddMisfit(verdict);
    if (job_.symbols) Scatter(Combined(verdict) * unscale_, job_.symbols + at);
    if (!job_.diagnostics) return;
    const Diagnostics& out = *job_.diagnostics;
    Scatter(verdict.sent * unscale_ * slot_.heard, out.sent + at);
    Scatter(verdict.energy * Norm(unscale_) * slot_.heard, out.energy + at, job_.end - job_.first);
    Scatter(verdict.lock, out.lock + at, job_.end - job_.first);
    Row row;
    row.set(0, verdict.likelihood);
    for (size_t k = 0; k < kFloatStep; ++k) evidence_[k] += row.values[k];
  }

  void Finish(const std::vector<Frequency>& frequencies) const {
    for (size_t g = 0; g < frequencies.size(); ++g) {
      Scatter(frequencies[g].mean, job_.frequency + g, frequencies.size());
    }
    const double slots = std::max<size_t>(job_.end - job_.first, 1);
    for (size_t m = 0; m < misfits_.size(); ++m) {
      Scatter(misfits_[m].value / slots, job_.misfit + m, misfits_.size());
    }
    for (size_t k = 0; job_.diagnostics && k < runs_.count; ++k) {
      job_.diagnostics->evidence[runs_.at[k]] = evidence_[k];
    }
  }

  // Writes each run's lane of `values` to items that lie `stride` apart.
  template <class Item>
  HWY_INLINE void Scatter(Floats values, Item* of_first_run, size_t stride) const {
    Row row;
    row.set(0, values);
    for (size_t k = 0; k < runs_.count; ++k) of_first_run[runs_.at[k] * stride] = row.values[k];
  }

 private:
  struct alignas(sizeof(Floats)) Pairs {
    HWY_INLINE Phasors get() const {
      Phasors both;
      hn::LoadInterleaved2(FloatTag(), reinterpret_cast<const float*>(values), both.re, both.im);
      return both;
    }

    Sample values[kFloatStep];
  };

  // The processor cannot foresee so many streams. The lanes take turns, a cache line apart.
  HWY_INLINE void ReadAhead(ptrdiff_t slot) {
    constexpr ptrdiff_t kLine = 64 / sizeof(Sample);
    const ptrdiff_t next = slot + (slot < std::exchange(last_read_, slot) ? -2 : 2) * kLine;
    if (next < 0 || next >= static_cast<ptrdiff_t>(job_.slots)) return;
    for (size_t k = slot % kLine; k < runs_.count; k += kLine) {
      for (ptrdiff_t m = 0; m < static_cast<ptrdiff_t>(slot_.samples.size()); ++m) {
        Prefetch(samples_[k], next * job_.samples.slot_stride + m * job_.samples.antenna_stride);
        __builtin_prefetch(snr_[k] + next * job_.snr_strides[1] + m * job_.snr_strides[2]);
      }
    }
  }

  template <class Item>
  static HWY_INLINE void Gather(const Item* const* from, ptrdiff_t offset, Item* HWY_RESTRICT to) {
#pragma GCC unroll 16
    for (size_t k = 0; k < kFloatStep; ++k) std::memcpy(to + k, from[k] + offset, sizeof(Item));
  }

  HWY_INLINE void Scatter(Phasors values, Sample* of_first_run) const {
    Pairs pairs;
    hn::StoreInterleaved2(values.re, values.im, FloatTag(), reinterpret_cast<float*>(pairs.values));
    for (const auto [k, first] : outlets_) of_first_run[first] = pairs.values[k];
  }

  // The samples in phase, and weighted by their SNR.
  HWY_INLINE Phasors Combined(const Verdict& verdict) const {
    Phasors sum = ComplexZero<Floats>();
    Floats snr = Splat<Floats>(kTiny);
    for (size_t m = 0; m < slot_.samples.size(); ++m) {
      // A sample that teaches nothing is still passed on, if there is no better.
      const Floats weight = slot_.samples[m].weight.get(0) + kUnheardWeight;
      sum = AddScaled(sum, verdict.turned[m].get(0), weight);
      snr = snr + weight;
    }
    return sum * (1.0 / snr);
  }

  HWY_INLINE void AddMisfit(const Verdict& verdict) {
    Floats best = Splat<Floats>(0);
    Phasors point = ComplexZero<Floats>();
    for (size_t p = 0; p < verdict.posteriors.size(); ++p) {
      const Floats posterior = verdict.posteriors[p].value;
      point = Either(posterior > best, SplatComplex<Floats>(receiver_.points[p]), point);
      best = hn::Max(best, posterior);
    }
    for (size_t m = 0; m < misfits_.size(); ++m) {
      const Floats miss = Norm(verdict.turned[m].get(0) - point);
      misfits_[m].value = hn::MulAdd(miss, Norm(unscale_), misfits_[m].value);
    }
  }

  const Receiver& receiver_;
  const FollowJob& job_;
  Frames runs_;
  const Sample *samples_[kFloatStep], *known_[kFloatStep];
  const float* snr_[kFloatStep];
  ptrdiff_t last_read_ = 0;
  const Phasors to_anchor_;
  Phasors unscale_;  // from the anchor to the known symbol of the slot last read, or else 1
  Slot slot_;
  std::vector<Pairs> pairs_;
  std::vector<ComplexRow> scales_;
  std::vector<Outlet> outlets_;
  std::vector<Scalar> misfits_;
  double evidence_[kFloatStep] = {};
};

}  // namespace phasenoise::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
