// Spectra on the grid: what paths do to symbols.
#if defined(PHASENOISE_EQUALISATION_SPECTRA_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef PHASENOISE_EQUALISATION_SPECTRA_INL_H
#undef PHASENOISE_EQUALISATION_SPECTRA_INL_H
#else
#define PHASENOISE_EQUALISATION_SPECTRA_INL_H
#endif

#include "receiver/equalisation/fft-inl.h"

HWY_BEFORE_NAMESPACE();
namespace phasenoise::equalisation::HWY_NAMESPACE {

// Of symbols. It repeats itself over the band of the halves.
inline Wave spectrum_of(const Grid& grid, const Sample* symbols) {
  Wave spectrum(symbols, grid.length);
  transform(grid.by_symbol, spectrum);
  return spectrum;
}

// By frequency, out of the pulse's band too.
inline Wave response_of(const Grid& grid, const Sample* paths) {
  const size_t length = grid.length;
  Wave response(grid.halves(), 0);
  for (size_t path = 0; path < kDelays; ++path) {
    if (paths[path] == Sample(0)) continue;
    const double delay = static_cast<double>(path) / kSteps - kReach;
    const Samples upper = all(paths[path]);
    const Samples lower = upper * all(Sample(std::polar(1.0, kTurn * delay)));
    Oscillator turns(0, -delay / length);
    for (size_t i = 0; i < length; i += kStep) {
      const Samples turn = turns.next();
      response.set(i, response.at(i) + upper * turn);
      response.set(length + i, response.at(length + i) + lower * turn);
    }
  }
  return response;
}

// By half, the matched filter's output for symbols of that `spectrum`.
inline Wave shaped(const Grid& grid, const Wave& spectrum, const Wave& response) {
  Wave halves(grid.halves());
  const Floats scale = all(1.0 / grid.length);
  for (size_t first : {size_t{0}, grid.length}) {
    for (size_t i = 0; i < grid.length; i += kStep) {
      const Floats pulse = load(&grid.pulse[first + i]) * scale;
      halves.set(first + i, spectrum.at(i) * response.at(first + i) * pulse);
    }
  }
  transform_back(grid.by_half, halves);
  return halves;
}

}  // namespace phasenoise::equalisation::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
