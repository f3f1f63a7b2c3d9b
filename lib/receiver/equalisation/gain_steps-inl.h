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

// The matched filter's outputs at the slots that are compared, as sums over the samples.
class Outputs {
 public:
  Outputs(const receiver::Pulse& pulse, const Step& step) : step_(step), taps_(pulse.taps) {
    for (size_t k = 0; k < kCompared; ++k) {
      const double time = step.start + k * step.period, whole = std::floor(time);
      rows_[k] = pulse.table + std::lround((time - whole) * pulse.phases) * taps_;
      firsts_[k] = static_cast<int64_t>(whole) - static_cast<int64_t>(taps_ / 2 - 1);
    }
  }

  // Over all samples before `end`.
  Wave before(size_t end) const {
    Wave sums(kCompared);
    for (size_t k = 0; k < kCompared; ++k) {
      const int64_t stop = std::min<int64_t>(end, firsts_[k] + taps_);
      Sample sum = 0;
      for (int64_t n = std::max<int64_t>(firsts_[k], 0); n < stop; ++n) {
        sum += step_.raw[n] * rows_[k][n - firsts_[k]];
      }
      sums.set(k, sum);
    }
    return sums;
  }

  void add(size_t n, Wave& sums) const {
    for (size_t k = 0; k < kCompared; ++k) {
      if (const size_t tap = n - firsts_[k]; tap < taps_) {
        sums.set(k, sums[k] + step_.raw[n] * rows_[k][tap]);
      }
    }
  }

 private:
  const Step& step_;
  const size_t taps_;
  const float* rows_[kCompared];
  int64_t firsts_[kCompared];
};

// What the outputs at the slots that are compared cost, if their symbols are decided anew.
class Cost {
 public:
  Cost(const Grid& grid, const Step& step, const Surroundings& around)
      : noise_(around.antenna.channel.noise) {
    const Resampled& antenna = around.antenna;
    const Wave model = at_slots(grid, antenna.model), mean(around.mean, grid.slots);
    Samples match = all(Sample(0));
    for (size_t i = 0; i < grid.slots; i += kStep)
      match = match + ConjTimes(mean.at(i), model.at(i));
    const Sample path =
        total(match) * static_cast<float>(antenna.level / (mean.mean_power() * grid.slots + 1e-30));
    for (size_t j = 0, k = step.first; j < kCompared && k < grid.slots; ++j, ++k) {
      const float gain = antenna.channel.gain[k], own = around.snr[k], all_snr = around.total[k];
      back_.set(j, step.factor * std::polar(1.0f, -around.phase[k]));
      wanted_.set(j, model[k] * (gain * antenna.level) +
                         antenna.stray.slots[k] * std::polar(1.0f, antenna.turn[k]));
      // What the other antennas say of the symbol, and how this one's main path would add to it.
      const float snr = std::max(all_snr - own, 0.0f) + std::norm(gain * path) / noise_ + 1e-30f;
      pull_.set(
          j, (all_snr * (around.output[k] - mean[k]) - own * (around.branch[k] - mean[k])) / snr);
      lever_.set(j, std::conj(gain * path) / noise_ / snr);
      decided_.set(j, mean[k]), snr_[j] = around.known[k] == Sample(0) ? snr : 0;
    }
  }

  Floats nats(size_t i, Samples filtered, const std::vector<Sample>& points) const {
    const Samples residual = filtered * back_.at(i) - wanted_.at(i);
    const Samples miss = pull_.at(i) + lever_.at(i) * residual, estimate = decided_.at(i) + miss;
    Floats nearest = all(INFINITY);
    for (Sample point : points) nearest = hn::Min(nearest, Norm(estimate - all(point)));
    return Norm(residual) * (1 / noise_) - snr_.at(i) * (Norm(miss) - nearest);
  }

 private:
  const float noise_;
  Wave back_{kCompared, 0}, wanted_{kCompared, 0}, pull_{kCompared, 0}, lever_{kCompared, 0};
  Wave decided_{kCompared, 0};
  Row snr_{kCompared, 0};
};

}  // namespace

size_t place_step(const Grid& grid, const receiver::Pulse& pulse, const Step& step,
                  const Surroundings& around, const std::vector<Sample>& points) {
  const Outputs outputs(pulse, step);
  const Cost cost(grid, step, around);
  const size_t first = std::clamp<double>(step.place - step.reach, 0, step.count);
  const size_t end = std::clamp<double>(step.place + step.reach + 1, 0, step.count);
  const Wave whole = outputs.before(step.count);
  Wave early = outputs.before(first);
  // Dividing a sample by the gain also divides its density.
  const double nats_per_sample = 2 * std::log(step.gain) / step.period;
  size_t best = first;
  double least = INFINITY;
  for (size_t n = first; n < end; outputs.add(n++, early)) {
    Floats nats = all(0.0);
    for (size_t i = 0; i < kCompared; i += kStep) {
      const Samples late = whole.at(i) - early.at(i);
      nats = nats + cost.nats(i, AddScaled(early.at(i), late, all(1 / step.gain)), points);
    }
    if (const double sum = total(nats) - nats_per_sample * n; sum < least) least = sum, best = n;
  }
  return best;
}

}  // namespace phasenoise::equalisation::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
