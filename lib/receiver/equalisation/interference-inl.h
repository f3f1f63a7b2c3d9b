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

constexpr double kSmoothing = 8;  // independent bins of the spectrum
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

Line strongest_line(const Fft& fft, Wave spectrum, const Row& scale) {
  const size_t size = spectrum.size();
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

// What was taken out of the signal, and a tone may not have had.
struct Derotation {
  const float* phase;  // by slot, or null
  double bend;         // radians per symbol^2
};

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
    rotations_.reserve(2);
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
  bool take(Wave& left, const Found& out) {
    const size_t size = grid_.halves();
    const Wave plain =
        tabulate(size, [&](size_t i) HWY_ATTR { return left.at(i) * within_.at(i); });
    const auto behind = [&](const Wave* rotation) HWY_ATTR {
      return tabulate(size, [&](size_t i) HWY_ATTR {
        return rotation ? plain.at(i) * rotation->at(i) : plain.at(i);
      });
    };
    Line line = strongest_line(grid_.by_half, behind(nullptr), beside_);
    const Wave* rotation = nullptr;
    for (const Wave& other : rotations_) {
      const Line found = strongest_line(grid_.by_half, behind(&other), beside_);
      if (found.power > line.power) line = found, rotation = &other;
    }
    if (!(line.power > kToneNats * 2 * within_.sum())) return false;

    const Tone tone = rotation ? fit_tone(behind(rotation), envelope_, line.frequency)
                               : fit_tone(plain, envelope_, line.frequency);
    const double frequency = 2 * tone.frequency;
    Oscillator turns = tone.turns();
    for (size_t i = 0; i < size; i += kStep) {
      Samples values = all(tone.amplitude) * turns.next() * load(&grid_.taper[i]);
      if (rotation) values = ConjTimes(rotation->at(i), values);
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
    while (peak % kStep == 0 && peak + kStep < size &&
           hn::AllFalse(FloatTag(), ratio.at(peak) > kStandsOut)) {
      peak += kStep;
    }
    if (!(ratio[peak] > kStandsOut) || colour[peak] > 1) continue;
    colour[peak] = ratio[peak];
    for (int step : {1, -1}) {
      const auto next = [&](size_t i) {
        return i + step < size ? i + step : step > 0 ? 0 : size - 1;
      };
      for (size_t i = next(peak); colour[i] == 1 && (wide[i] > kSkirt || ratio[i] > kStandsOut);
           i = next(i)) {
        colour[i] = std::max(ratio[i], wide[i]);
      }
    }
  }
  return colour;
}

void find_none(const Grid& grid, const Found& out) {
  for (Sample* halves : {out.tones, out.rest}) std::fill_n(halves, grid.halves(), Sample(0));
  std::fill_n(out.slots, grid.slots, Sample(0)), std::fill_n(out.colour, grid.halves(), 1.0f);
  *out.power = *out.frequency = 0, *out.depth = 1, *out.is_band = false;
}

// Takes it out of `left`, by half, and returns the share of the noise that stays there.
//
// `window`, by half, is the part that can be trusted to show it. `floor`, by frequency, is the
// density that `left` would have without it, in the units of a noise power.
double take_interference(const Grid& grid, const float* window, const Row& floor,
                         const Derotation& taken, Wave& left, const Found& out) {
  const size_t size = grid.halves();
  const Wave before = at_slots(grid, left);
  const Row scale = tabulate(size, [&](size_t i) HWY_ATTR {
    return 1.0 / (floor.at(i) * AtLeast(load(&grid.pulse[i]), kLeastPulse));
  });
  const auto measure = [&]() HWY_ATTR {
    const Row density = density_of(grid, left, window, kSmoothing);
    return tabulate(size, [&](size_t i) HWY_ATTR { return density.at(i) * scale.at(i); });
  };
  find_none(grid, out);
  ToneSearch tones(grid, window, scale, taken);
  size_t count = tones.take(left, out);
  Row ratio = measure();
  for (; count && count < kMostTones && tones.may_find_more(ratio) && tones.take(left, out);
       ++count) {
    ratio = measure();
  }

  double passed = 1;
  if (const float depth = ratio[ratio.peak()]; depth > kStandsOut) {
    const Row colour = colour_of(ratio);
    Wave rest = tabulate(size, [&](size_t i) HWY_ATTR { return left.at(i) * all(1.0 / size); });
    Row excess(size);
    Floats kept = all(0.0), balance = kept;
    transform(grid.by_half, rest);
    for (size_t i = 0; i < size; i += kStep) {
      const Floats share = 1.0 / colour.at(i);
      excess.set(i, (colour.at(i) - 1.0) * floor.at(i));
      rest.set(i, rest.at(i) * (1.0 - share));
      kept = kept + share * load(&grid.pulse[i]);
    }
    transform_back(grid.by_half, rest);
    for (size_t i = 0; i < size; i += kStep) {
      balance = balance + 2.0 * Norm(rest.at(i)) - Norm(rest.at(i) + load(out.tones + i));
      left.set(i, left.at(i) - rest.at(i)), store(out.rest + i, rest.at(i));
    }
    colour.copy_to(out.colour);
    const double power = excess.sum() / grid.length;
    if (power > tones.strongest()) *out.frequency = grid.frequency[excess.peak()];
    *out.power += power, *out.depth = depth, *out.is_band = total(balance) > 0;
    passed = total(kept) / grid.length;
  }
  const Wave after = at_slots(grid, left);
  tabulate(grid.slots, [&](size_t i) HWY_ATTR {
    return before.at(i) - after.at(i);
  }).copy_to(out.slots, grid.slots);
  return passed;
}

// In `values`, which lie a symbol apart.
Tone strongest_tone_in(const Grid& grid, const Wave& values) {
  const auto padded = [&]() HWY_ATTR {
    return tabulate(grid.length, [&](size_t i) HWY_ATTR {
      return i < values.size() ? values.at(i) : all(Sample(0));
    });
  };
  Row envelope(grid.length, 1);
  const Line line = strongest_line(grid.by_symbol, padded(), envelope);
  std::fill(&envelope[values.size()], &envelope[grid.length], 0.0f);
  return fit_tone(padded(), envelope, line.frequency);
}

}  // namespace

double strongest_tone(const Grid& grid, const Sample* values, size_t count, double* share) {
  const Wave wave(values, count);
  const Tone tone = strongest_tone_in(grid, wave);
  *share = std::norm(tone.amplitude) / (wave.mean_power() + 1e-30);
  return tone.frequency;
}

}  // namespace phasenoise::equalisation::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
