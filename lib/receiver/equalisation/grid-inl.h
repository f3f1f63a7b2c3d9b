// Turning and tapering samples.
#if defined(PHASENOISE_EQUALISATION_GRID_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef PHASENOISE_EQUALISATION_GRID_INL_H
#undef PHASENOISE_EQUALISATION_GRID_INL_H
#else
#define PHASENOISE_EQUALISATION_GRID_INL_H
#endif

#include "receiver/equalisation/rows-inl.h"

HWY_BEFORE_NAMESPACE();
namespace phasenoise::equalisation::HWY_NAMESPACE {

void turn(const Sample* in, const float* radians, size_t count, Sample* out) {
  Wave values(in, count);
  const Row phase(radians, count);
  for (size_t i = 0; i < count; i += kStep) values.set(i, values.at(i) * phasors(phase.at(i)));
  values.copy_to(out, count);
}

void turn_halves(const Grid& grid, const Sample* in, const float* radians, size_t count,
                 Sample* out) {
  const Row phase = held(grid, radians, count);
  for (size_t i = 0; i < grid.halves(); i += kStep) {
    store(out + i, load(in + i) * phasors(phase.at(i)));
  }
}

void taper(const Grid& grid, const Sample* in, size_t count, Sample factor, float largest,
           Sample* out) {
  Wave values(grid.halves(), 0);
  values.copy_from(in, count);
  for (size_t i = 0; i < grid.halves(); i += kStep) {
    Samples x = values.at(i) * all(factor);
    x = {AtLeast(AtMost(x.re, largest), -largest), AtLeast(AtMost(x.im, largest), -largest)};
    store(out + i, x * load(&grid.taper[i]));
  }
}

}  // namespace phasenoise::equalisation::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
