// Moving a step of the gain along the samples, one at a time.
#if defined(PHASENOISE_EQUALISATION_GAIN_STEPS_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef PHASENOISE_EQUALISATION_GAIN_STEPS_INL_H
#undef PHASENOISE_EQUALISATION_GAIN_STEPS_INL_H
#else
#define PHASENOISE_EQUALISATION_GAIN_STEPS_INL_H
#endif

#include "receiver/equalisation/rows-inl.h"

HWY_BEFORE_NAMESPACE();
namespace phasenoise::equalisation::HWY_NAMESPACE {
namespace {

// The matched filter's outputs at the slots, as sums that grow by a sample at a time.
class Outputs {
 public:
  explicit Outputs(const Step& step) : step_(step), sums_(kCompared, 0), taps_(kCompared) {
    for (size_t k = 0; k < kCompared; ++k) {
      const double whole = std::floor(step.times[k]);
      rows_[k] = step.table + std::lround((step.times[k] - whole) * step.phases) * step.taps;
      firsts_[k] = static_cast<int64_t>(whole) - static_cast<int64_t>(step.taps / 2 - 1);
    }
  }

  const Wave& sums() const { return sums_; }

  // Over all samples before `end`.
  Wave before(size_t end) const {
    Wave sums(kCompared);
    for (size_t k = 0; k < kCompared; ++k) {
      const int64_t stop = std::min<int64_t>(end, firsts_[k] + step_.taps);
      Sample sum = 0;
      for (int64_t n = std::max<int64_t>(firsts_[k], 0); n < stop; ++n) {
        sum += step_.raw[n] * rows_[k][n - firsts_[k]];
      }
      sums.set(k, sum);
    }
    return sums;
  }

  void start_at(size_t first) { sums_ = before(first); }

  void add(size_t n) {
    for (size_t k = 0; k < kCompared; ++k) {
      const size_t tap = n - firsts_[k];
      taps_[k] = tap < step_.taps ? rows_[k][tap] : 0;
    }
    for (size_t i = 0; i < kCompared; i += kStep) {
      sums_.set(i, AddScaled(sums_.at(i), all(step_.raw[n]), taps_.at(i)));
    }
  }

 private:
  const Step& step_;
  Wave sums_;
  Row taps_;
  const float* rows_[kCompared];
  int64_t firsts_[kCompared];
};

}  // namespace

size_t place_step(const Step& step, size_t first, size_t end, const Sample* points,
                  size_t point_count) {
  const Wave back(step.back, kCompared), wanted(step.wanted, kCompared);
  const Wave pull(step.pull, kCompared), lever(step.lever, kCompared);
  const Wave decided(step.decided, kCompared);
  Outputs outputs(step);
  const Wave whole = outputs.before(step.count);
  outputs.start_at(first);
  // Dividing a sample by the gain also divides its density.
  const double nats_per_sample = 2 * std::log(step.gain) / step.period;
  size_t best = first;
  double least = INFINITY;
  for (size_t n = first; n < end; outputs.add(n++)) {
    Floats nats = all(0.0);
    for (size_t i = 0; i < kCompared; i += kStep) {
      const Samples early = outputs.sums().at(i);
      const Samples filtered = AddScaled(early, whole.at(i) - early, all(1 / step.gain));
      const Samples residual = filtered * back.at(i) - wanted.at(i);
      const Samples miss = pull.at(i) + lever.at(i) * residual, estimate = decided.at(i) + miss;
      Floats nearest = Norm(estimate - all(points[0]));
      for (size_t p = 1; p < point_count; ++p) {
        nearest = hn::Min(nearest, Norm(estimate - all(points[p])));
      }
      nats = nats + Norm(residual) * (1 / step.noise) - load(step.snr + i) * (Norm(miss) - nearest);
    }
    const double cost = total(nats) - nats_per_sample * n;
    if (cost < least) least = cost, best = n;
  }
  return best;
}

}  // namespace phasenoise::equalisation::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
