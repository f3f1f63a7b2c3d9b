// Fitting tones, and finding the bands that stand out of what they leave.
#if defined(PHASENOISE_EQUALISATION_INTERFERENCE_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef PHASENOISE_EQUALISATION_INTERFERENCE_INL_H
#undef PHASENOISE_EQUALISATION_INTERFERENCE_INL_H
#else
#define PHASENOISE_EQUALISATION_INTERFERENCE_INL_H
#endif

#include "receiver/equalisation/spectra-inl.h"

HWY_BEFORE_NAMESPACE();
namespace phasenoise::equalisation::HWY_NAMESPACE {
namespace {

constexpr size_t kMostTones = 4;  // more are left to the spectrum
// Cycles per symbol around a tone, in which further lines are its own wander.
constexpr double kSkirtWidth = 0.02;
constexpr double kToneNats = 20;  // noise alone shows one in a million stretches
constexpr float kStandsOut = 4;   // times the floor, which noise reaches in one stretch of 5000
constexpr float kSkirt = 1.5;  // times the floor, down to which a band that stands out is followed
constexpr size_t kSkirtBins = 31;
// The matched filter leaves too little beyond this to measure or to matter.
constexpr float kLeastPulse = 0.03f;
constexpr int kToneRounds = 3;  // from half a bin off, two leave an error of -60 dB

// Frequencies are in cycles per value here.
struct Line {
  float power;
  double frequency;
};

Line strongest_line(const Fft& fft, const Wave& values, const Row& scale) {
  const size_t size = values.size();
  Wave spectrum(size);
  for (size_t i = 0; i < size; i += kStep) spectrum.set(i, values.at(i));
  transform(fft, spectrum);
  for (size_t i = 0; i < size; i += kStep) spectrum.re.set(i, Norm(spectrum.at(i)) * scale.at(i));
  const size_t bin = spectrum.re.peak();
  return {spectrum.re[bin], static_cast<double>(bin) / size - (2 * bin >= size)};
}

struct Tone {
  Sample amplitude;
  double frequency, middle;

  Oscillator turns() const { return {-frequency * middle, frequency}; }
};

// The tone near `frequency` that, times `envelope`, fits `values` best. By Gauss and Newton.
Tone fit_tone(const Wave& values, const Row& envelope, double frequency) {
  const size_t size = values.size();
  Floats moments[3] = {all(0.0), all(0.0), all(0.0)};
  for (size_t i = 0; i < size; i += kStep) {
    const Floats weight = envelope.at(i) * envelope.at(i), time = numbers_from(i);
    moments[0] = moments[0] + weight, moments[1] = moments[1] + weight * time;
    moments[2] = moments[2] + weight * time * time;
  }
  const double energy = total(moments[0]), middle = total(moments[1]) / energy;
  const double variance = total(moments[2]) / energy - middle * middle;
  Tone tone{0, frequency, middle};
  for (int round = 1;; ++round) {
    Oscillator turns = tone.turns();
    Samples sum = all(Sample(0)), timed = sum;
    Floats time = numbers_from(-middle);
    for (size_t i = 0; i < size; i += kStep, time = time + kStep) {
      const Samples steady = ConjTimes(turns.next(), values.at(i) * envelope.at(i));
      sum = sum + steady, timed = AddScaled(timed, steady, time);
    }
    const std::complex<double> match = total(sum), slope = total(timed);
    tone.amplitude = match / energy;
    if (round == kToneRounds) return tone;
    const double step = (slope * std::conj(match)).imag() / (std::norm(match) * variance + 1e-30);
    tone.frequency += std::clamp(step / kTurn, -0.5 / size, 0.5 / size);
  }
}

// The mean of each `width` neighbours, around a circle.
Row smoothed(const Row& values, size_t width) {
  const size_t size = values.size(), before = width / 2;
  Row around(size + width), means(size);
  std::copy_n(&values[size - before], before, around.data());
  values.copy_to(&around[before]);
  std::copy_n(values.data(), width - before, &around[before + size]);
  for (size_t i = 0; i < size; i += 4 * kStep) {
    Floats sums[4] = {all(0.0), all(0.0), all(0.0), all(0.0)};
    for (size_t j = 0; j < width; ++j) {
      for (size_t k = 0; k < 4; ++k) sums[k] = sums[k] + around.at(i + j + k * kStep);
    }
    for (size_t k = 0; k < 4; ++k) means.set(i + k * kStep, sums[k] * (1.0 / width));
  }
  return means;
}

Row density_of(const Grid& grid, const Wave& halves, const float* window, double smoothing) {
  const size_t size = grid.halves();
  Wave spectrum(size);
  Floats area = all(0.0), energy = all(0.0);
  for (size_t i = 0; i < size; i += kStep) {
    const Floats weight = load(window + i);
    spectrum.set(i, halves.at(i) * weight);
    area = area + weight, energy = energy + weight * weight;
  }
  transform(grid.by_half, spectrum);
  const double scale = 0.5 / (total(energy) + 1e-30);
  for (size_t i = 0; i < size; i += kStep) spectrum.re.set(i, Norm(spectrum.at(i)) * scale);
  const double bins = std::fmin(std::round(smoothing * size / total(area)), size);
  return smoothed(spectrum.re, static_cast<size_t>(std::max(bins, 1.0)));
}

// Takes tones out of `left` one by one, each as steady as it is behind the best of some rotations.
class ToneSearch {
 public:
  // `scale` is 1 over the density of the noise.
  ToneSearch(const Grid& grid, const float* window, const Row& scale, const Derotation& taken)
      : grid_(grid),
        within_(grid.halves()),
        envelope_(grid.halves()),
        beside_(scale.data(), grid.halves()) {
    const size_t size = grid.halves();
    for (size_t i = 0; i < size; i += kStep) {
      within_.set(i, hn::IfThenElseZero(load(window + i) > 0.0, all(1.0)));
      envelope_.set(i, within_.at(i) * load(&grid.taper[i]));
    }
    rotations_.reserve(3);
    rotations_.emplace_back(size, 1);
    if (!taken.phase) return;
    const Row radians = held(grid, taken.phase, grid.slots);
    for (double bend : {0.0, taken.bend}) {
      Wave& rotation = rotations_.emplace_back(size);
      for (size_t i = 0; i < size; i += kStep) {
        const Floats time = numbers_from(i) * 0.5 - kGuard;
        rotation.set(i, phasors(radians.at(i) + time * (time - grid.slots) * bend));
      }
      if (taken.bend == 0) break;
    }
  }

  // Returns whether there was one.
  bool take(Wave& left, const Interference& out) {
    const size_t size = grid_.halves();
    Line line{static_cast<float>(kToneNats * 2 * within_.sum()), 0};
    const Wave* rotation = nullptr;
    Wave steady(size), trial(size);
    for (const Wave& other : rotations_) {
      for (size_t i = 0; i < size; i += kStep)
        trial.set(i, left.at(i) * other.at(i) * within_.at(i));
      const Line found = strongest_line(grid_.by_half, trial, beside_);
      if (found.power > line.power) line = found, rotation = &other, std::swap(steady, trial);
    }
    if (!rotation) return false;

    const Tone tone = fit_tone(steady, envelope_, line.frequency);
    const double frequency = 2 * tone.frequency;
    Oscillator turns = tone.turns();
    for (size_t i = 0; i < size; i += kStep) {
      const Samples values =
          ConjTimes(rotation->at(i), all(tone.amplitude) * turns.next()) * load(&grid_.taper[i]);
      left.set(i, left.at(i) - values), store(out.tones + i, load(out.tones + i) + values);
      const auto is_apart = hn::Abs(load(&grid_.frequency[i]) - frequency) > kSkirtWidth;
      beside_.set(i, hn::IfThenElseZero(is_apart, beside_.at(i)));
    }
    const size_t bin = static_cast<size_t>(std::lround((tone.frequency + 1) * size)) % size;
    const double level = std::norm(tone.amplitude) / std::max(grid_.pulse[bin], kLeastPulse);
    if (level > strongest_) strongest_ = level, *out.frequency = frequency;
    *out.power += level;
    return true;
  }

  // The power of the strongest so far.
  double strongest() const { return strongest_; }

  // Whether `ratio` stands out where another may be.
  bool may_find_more(const Row& ratio) const {
    for (size_t i = 0; i < ratio.size(); i += kStep) {
      if (!hn::AllFalse(FloatTag(), hn::And(ratio.at(i) > kStandsOut, beside_.at(i) > 0.0))) {
        return true;
      }
    }
    return false;
  }

 private:
  const Grid& grid_;
  Row within_, envelope_, beside_;
  std::vector<Wave> rotations_;
  double strongest_ = 0;
};

// `ratio` in the bands around its peaks, and 1 elsewhere.
Row colour_of(const Row& ratio) {
  const size_t size = ratio.size();
  Row limited(size), colour(size, 1);
  for (size_t i = 0; i < size; i += kStep) limited.set(i, AtMost(ratio.at(i), kStandsOut));
  const Row wide = smoothed(limited, kSkirtBins);
  for (size_t peak = 0; peak < size; ++peak) {
    if (!(ratio[peak] > kStandsOut) || colour[peak] > 1) continue;
    colour[peak] = ratio[peak];
    for (size_t step : {size_t{1}, size - 1}) {
      for (size_t i = (peak + step) % size;
           colour[i] == 1 && (wide[i] > kSkirt || ratio[i] > kStandsOut); i = (i + step) % size) {
        colour[i] = std::max(ratio[i], wide[i]);
      }
    }
  }
  return colour;
}

}  // namespace

void find_interference(const Grid& grid, const Sample* residual, const float* window,
                       const float* floor, const Derotation& taken, const Interference& out) {
  const size_t size = grid.halves();
  Wave left(residual, size);
  Row scale(size);
  for (size_t i = 0; i < size; i += kStep) {
    scale.set(i, 1.0 / (load(floor + i) * AtLeast(load(&grid.pulse[i]), kLeastPulse)));
  }
  std::fill_n(out.tones, size, Sample(0));
  *out.power = *out.frequency = 0;
  ToneSearch tones(grid, window, scale, taken);
  Row ratio(size);
  const auto measure = [&]() HWY_ATTR {
    const Row density = density_of(grid, left, window, kSmoothing);
    for (size_t i = 0; i < size; i += kStep) ratio.set(i, density.at(i) * scale.at(i));
  };
  size_t count = tones.take(left, out);
  measure();
  for (; count && count < kMostTones && tones.may_find_more(ratio) && tones.take(left, out);
       ++count) {
    measure();
  }

  const float depth = ratio[ratio.peak()];
  if (!(depth > kStandsOut)) {
    std::fill_n(out.colour, size, 1.0f), std::fill_n(out.rest, size, Sample(0));
    *out.depth = *out.passed = 1, *out.is_band = false;
    return;
  }
  const Row colour = colour_of(ratio);
  Row excess(size);
  Floats passed = all(0.0);
  transform(grid.by_half, left);
  for (size_t i = 0; i < size; i += kStep) {
    excess.set(i, (colour.at(i) - 1.0) * load(floor + i));
    const Floats share = 1.0 / colour.at(i);
    left.set(i, left.at(i) * ((1.0 - share) * (1.0 / size)));
    passed = passed + share * load(&grid.pulse[i]);
  }
  transform_back(grid.by_half, left);
  Floats balance = all(0.0);
  for (size_t i = 0; i < size; i += kStep) {
    balance = balance + 2.0 * Norm(left.at(i)) - Norm(left.at(i) + load(out.tones + i));
  }
  colour.copy_to(out.colour), left.copy_to(out.rest, size);
  const double power = excess.sum() / grid.length;
  if (power > tones.strongest()) *out.frequency = grid.frequency[excess.peak()];
  *out.passed = total(passed) / grid.length;
  *out.power += power, *out.depth = depth, *out.is_band = total(balance) > 0;
}

double strongest_tone(const Grid& grid, const Sample* values, size_t count, Sample* tone) {
  Wave wave(grid.length, 0);
  wave.copy_from(values, count);
  Row envelope(grid.length, 1);
  const Line line = strongest_line(grid.by_symbol, wave, envelope);
  std::fill(&envelope[count], &envelope[grid.length], 0.0f);
  const Tone fitted = fit_tone(wave, envelope, line.frequency);
  Oscillator turns = fitted.turns();
  for (size_t i = 0; i < count; i += kStep) wave.set(i, all(fitted.amplitude) * turns.next());
  wave.copy_to(tone, count);
  return fitted.frequency;
}

void density(const Grid& grid, const Sample* halves, const float* window, double smoothing,
             float* out) {
  density_of(grid, Wave(halves, grid.halves()), window, smoothing).copy_to(out);
}

}  // namespace phasenoise::equalisation::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
