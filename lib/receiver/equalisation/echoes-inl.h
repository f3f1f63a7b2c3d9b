// Paths: what they make of symbols, and fitting them by orthogonal least squares.
#if defined(PHASENOISE_EQUALISATION_ECHOES_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef PHASENOISE_EQUALISATION_ECHOES_INL_H
#undef PHASENOISE_EQUALISATION_ECHOES_INL_H
#else
#define PHASENOISE_EQUALISATION_ECHOES_INL_H
#endif

#include "receiver/equalisation/spectra-inl.h"

HWY_BEFORE_NAMESPACE();
namespace phasenoise::equalisation::HWY_NAMESPACE {
namespace {

constexpr size_t kMostPaths = 32;  // what a response that is dense over 16 symbols needs
// Noise alone offers one false path in 100 tries, which costs under 0.1 dB.
constexpr double kChanceNats = 9;
// Of a path's energy; close paths would otherwise cancel at any size to fit noise.
constexpr float kRidge = 1e-3f;

// The inverse transform of `spectrum`, at each step within `reach` symbols.
Wave by_delay(const Grid& grid, Wave spectrum, size_t reach) {
  static_assert(kSteps == 4, "two transforms, a quarter of a symbol apart");
  const size_t halves = grid.halves();
  Wave later(halves), values(2 * reach * kSteps + 1);
  Oscillator upper(0, 0.25 / grid.length), lower(-0.25, 0.25 / grid.length);
  for (size_t i = 0; i < grid.length; i += kStep) {
    later.set(i, spectrum.at(i) * upper.next());
    later.set(grid.length + i, spectrum.at(grid.length + i) * lower.next());
  }
  transform_back(grid.by_half, spectrum);
  transform_back(grid.by_half, later);
  const float scale = 1.0f / grid.length;
  for (size_t step = 0; step < values.size(); ++step) {
    const size_t half = step / 2 + (step / 2 < 2 * reach ? halves : 0) - 2 * reach;
    values.set(step, (step % 2 ? later : spectrum)[half] * scale);
  }
  return values;
}

// The overlaps of paths by their lag, under noise of `colour`, which may be null.
Wave gram_of(const Grid& grid, const Wave& sent, double doubt, const float* colour) {
  Wave power(grid.halves(), 0);
  for (size_t first : {size_t{0}, grid.length}) {
    for (size_t i = 0; i < grid.length; i += kStep) {
      const Floats density = (Norm(sent.at(i)) + doubt) * load(&grid.pulse[first + i]);
      power.re.set(first + i, colour ? density / load(colour + first + i) : density);
    }
  }
  Wave gram = by_delay(grid, std::move(power), 2 * kReach);
  gram.re[kDelays - 1] *= 1 + kRidge;
  return gram;
}

// A sparse solution of Toeplitz(`gram`) paths = `left`, by a growing Cholesky factor.
void pursue(Wave left, const Wave& gram, double noise, Sample* paths) {
  const float energy = gram.re[kDelays - 1];
  Row novelty(kDelays, energy), gains(kDelays);
  std::vector<Wave> factors;
  factors.reserve(kMostPaths);
  size_t chosen[kMostPaths];
  Sample weights[kMostPaths];
  for (size_t path = 0; path < kMostPaths; ++path) {
    for (size_t i = 0; i < kDelays; i += kStep) {
      const auto is_new = novelty.at(i) > kRidge / 2 * energy;
      gains.set(i, hn::IfThenElseZero(is_new, Norm(left.at(i)) / novelty.at(i)));
    }
    const size_t best = chosen[path] = gains.peak();
    if (!(gains[best] > (path ? kChanceNats * noise : 0))) break;
    const float scale = 1 / std::sqrt(novelty[best]);
    weights[path] = left[best] * scale;
    Wave factor(kDelays);
    for (size_t i = 0; i < kDelays; i += kStep) {
      Samples column = gram.at(kDelays - 1 - best + i);
      for (const Wave& earlier : factors) {
        column = column - ConjTimes(all(earlier[best]), earlier.at(i));
      }
      column = column * all(scale);
      factor.set(i, column);
      left.set(i, left.at(i) - column * all(weights[path]));
      novelty.set(i, novelty.at(i) - Norm(column));
    }
    factors.push_back(std::move(factor));
  }

  std::fill_n(paths, kDelays, Sample(0));
  for (size_t path = factors.size(); path--;) {
    Sample rest = weights[path];
    for (size_t later = path + 1; later < factors.size(); ++later) {
      rest -= std::conj(factors[path][chosen[later]]) * paths[chosen[later]];
    }
    paths[chosen[path]] = rest / factors[path].re[chosen[path]];
  }
}

}  // namespace

void shape(const Grid& grid, const Channel& channel, const Sample* symbols, const Sample* samples,
           Sample* out) {
  const size_t halves = grid.halves();
  const Wave spectrum = spectrum_of(grid, symbols);
  for (size_t m = 0; m < channel.antennas; ++m, out += halves) {
    const Wave model = shaped(grid, spectrum, response_of(grid, channel.paths + m * kDelays));
    if (!samples) {
      model.copy_to(out, halves);
      continue;
    }
    const Row gain = held(grid, channel.gain + m * grid.slots, grid.slots);
    for (size_t i = 0; i < halves; i += kStep) {
      store(out + i, load(samples + m * halves + i) - model.at(i) * gain.at(i));
    }
  }
}

void signal_density(const Grid& grid, const Sample* paths, float* out) {
  const Wave response = response_of(grid, paths);
  for (size_t i = 0; i < grid.halves(); i += kStep) {
    StoreTo(out + i, Norm(response.at(i)) * load(&grid.pulse[i]));
  }
}

void fit_paths(const Grid& grid, const Sounding& sounding, Sample* paths) {
  const size_t halves = grid.halves();
  const Wave sent = spectrum_of(grid, sounding.symbols);
  const Wave white_gram = gram_of(grid, sent, sounding.doubt, nullptr);
  Row within(halves, 0);
  std::fill_n(&within[2 * kGuard - 1], 2 * grid.slots, 1.0f);
  for (size_t m = 0; m < sounding.antennas; ++m) {
    const Row gain = held(grid, sounding.gain + m * grid.slots, grid.slots);
    Wave spectrum(halves);
    for (size_t i = 0; i < halves; i += kStep) {
      const Samples model = load(sounding.model + m * halves + i) * gain.at(i);
      spectrum.set(i,
                   (load(sounding.clean + m * halves + i) - model) * (gain.at(i) * within.at(i)));
    }
    transform(grid.by_half, spectrum);
    const Wave response = response_of(grid, sounding.paths + m * kDelays);
    const float* colour = sounding.colour + m * halves;
    Floats excess = all(0.0);
    for (size_t first : {size_t{0}, grid.length}) {
      for (size_t i = 0, k = first; i < grid.length; i += kStep, k += kStep) {
        const Floats weight = 0.5 * load(&grid.band[k]) / load(colour + k);
        const Samples steady = response.at(k) * sent.at(i) * (2.0 * load(&grid.pulse[k]));
        spectrum.set(k, ConjTimes(sent.at(i), spectrum.at(k) + steady) * weight);
        excess = excess + (load(colour + k) - 1.0);
      }
    }
    Wave matches = by_delay(grid, std::move(spectrum), kReach);
    const auto solve = [&](const Wave& gram) {
      pursue(std::move(matches), gram, sounding.noise[m], paths + m * kDelays);
    };
    total(excess) > 0 ? solve(gram_of(grid, sent, sounding.doubt, colour)) : solve(white_gram);
  }
}

void profile(const Sample* paths, const float* pulse, size_t fine, Sample* out) {
  const size_t count = (kDelays - 1) * fine + 1;
  const Row lags(pulse, 2 * count - 1);
  Wave sums(count, 0);
  for (size_t path = 0; path < kDelays; ++path) {
    if (paths[path] == Sample(0)) continue;
    for (size_t i = 0; i < count; i += kStep) {
      sums.set(i, AddScaled(sums.at(i), all(paths[path]), lags.at(count - 1 - path * fine + i)));
    }
  }
  sums.copy_to(out, count);
}

void strongest_pair(const Sample* matches, size_t count, const float* overlaps, size_t peak,
                    size_t near, size_t apart, int64_t* pair) {
  const Wave values(matches, count);
  const Row lags(overlaps, 2 * count - 1);
  Row explained(count);
  float most = -1;
  pair[0] = peak, pair[1] = 0;
  for (size_t first = peak - near; first <= peak + near; ++first) {
    for (size_t i = 0; i < count; i += kStep) {
      const Floats overlap = lags.at(count - 1 - first + i), place = numbers_from(i);
      const Floats more =
          Norm(values.at(i) - all(matches[first]) * overlap) / (1.0 - overlap * overlap);
      const auto counts = hn::And(hn::Abs(place - first) > apart - 0.5, place < count);
      explained.set(i, hn::IfThenElseZero(counts, more + std::norm(matches[first])));
    }
    const size_t second = explained.peak();
    if (explained[second] > most) most = explained[second], pair[0] = first, pair[1] = second;
  }
}

}  // namespace phasenoise::equalisation::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
