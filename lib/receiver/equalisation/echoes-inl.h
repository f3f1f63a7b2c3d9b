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

// Fits the paths of one antenna after another to the same symbols.
class PathFitter {
 public:
  // `symbols` are by symbol, and `doubt` is the sum of their variances.
  PathFitter(const Grid& grid, const Sample* symbols, double doubt)
      : grid_(grid), sent_(spectrum_of(grid, symbols)), doubt_(doubt) {}

  const Wave& sent() const { return sent_; }

  // The next antenna's noise has this `colour`.
  void assume(const float* colour) {
    const size_t length = grid_.length;
    Floats excess = all(0.0);
    for (size_t i = 0; i < grid_.halves(); i += kStep) excess = excess + (load(colour + i) - 1.0);
    colour_ = colour;
    if (std::exchange(is_white_, !(total(excess) > 0)) && is_white_) return;
    Wave power(grid_.halves(), 0);
    for (size_t first : {size_t{0}, length}) {
      for (size_t i = 0, k = first; i < length; i += kStep, k += kStep) {
        power.re.set(k, (Norm(sent_.at(i)) + doubt_) * load(&grid_.pulse[k]) / load(colour + k));
      }
    }
    gram_ = by_delay(grid_, std::move(power), 2 * kReach);
    gram_.re[kDelays - 1] *= 1 + kRidge;
  }

  // `residual` is what `paths` leave behind `gain`, both by half. Only the slots count, as the
  // symbols around them would pass for echoes. It is weighted by the gain and added to a steady
  // signal, so that the overlaps of paths depend on their lag alone.
  void improve(Wave residual, const Row& gain, double noise, Sample* paths) const {
    const size_t length = grid_.length, begin = 2 * kGuard - 1, end = begin + 2 * grid_.slots;
    for (size_t i = 0; i < 2 * length; i += kStep) residual.set(i, residual.at(i) * gain.at(i));
    for (Row* part : {&residual.re, &residual.im}) {
      std::fill_n(part->data(), begin, 0.0f),
          std::fill_n(part->data() + end, 2 * length - end, 0.0f);
    }
    transform(grid_.by_half, residual);
    const Wave response = response_of(grid_, paths);
    for (size_t first : {size_t{0}, length}) {
      for (size_t i = 0, k = first; i < length; i += kStep, k += kStep) {
        const Samples steady = response.at(k) * sent_.at(i) * (2.0 * load(&grid_.pulse[k]));
        const Floats weight = 0.5 * load(&grid_.band[k]) / load(colour_ + k);
        residual.set(k, ConjTimes(sent_.at(i), residual.at(k) + steady) * weight);
      }
    }
    pursue(by_delay(grid_, std::move(residual), kReach), gram_, noise, paths);
  }

 private:
  const Grid& grid_;
  const Wave sent_;
  const double doubt_;
  const float* colour_ = nullptr;
  Wave gram_{0};  // the overlaps of paths by their lag
  bool is_white_ = false;
};

void shape(const Grid& grid, const Sample* symbols, const Sample* paths, size_t antennas,
           Sample* out) {
  const Wave spectrum = spectrum_of(grid, symbols);
  for (size_t m = 0; m < antennas; ++m, paths += kDelays, out += grid.halves()) {
    shaped(grid, spectrum, response_of(grid, paths)).copy_to(out, grid.halves());
  }
}

void fit_paths(const Grid& grid, const std::vector<Resampled>& antennas, const Sample* symbols,
               double doubt, Sample* paths) {
  PathFitter fitter(grid, symbols, doubt);
  for (const Resampled& antenna : antennas) {
    const Row gain = held(grid, antenna.channel.gain, grid.slots);
    const Row turn = held(grid, antenna.turn, grid.slots);
    Wave residual = tabulate(grid.halves(), [&](size_t i) HWY_ATTR {
      // The colour weighs narrow interference down. Subtracting it would keep the paths'
      // errors.
      const Samples stray = AddScaled(load(antenna.stray.tones + i), load(antenna.stray.rest + i),
                                      1.0 - load(&grid.inner_taper[i]));
      return load(antenna.samples + i) - stray * phasors(turn.at(i)) -
             load(antenna.model + i) * (gain.at(i) * antenna.level);
    });
    for (size_t k = 0; k < kDelays; ++k) paths[k] = antenna.channel.paths[k] * antenna.level;
    fitter.assume(antenna.stray.colour);
    fitter.improve(std::move(residual), gain, antenna.channel.noise, paths);
    paths += kDelays;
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
