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

void taper(const Grid& grid, const Sample* in, size_t count, Sample factor, float largest,
           const float* phase, Sample* out) {
  std::fill(std::copy_n(in, count, out), out + grid.halves(), Sample(0));
  const Row radians = phase ? held(grid, phase, grid.slots) : Row(0);
  for (size_t i = 0; i < count; i += kStep) {
    Samples x = load(out + i) * all(factor);
    x = {AtLeast(AtMost(x.re, largest), -largest), AtLeast(AtMost(x.im, largest), -largest)};
    if (phase) x = ConjTimes(phasors(radians.at(i)), x);
    store(out + i, x * load(&grid.taper[i]));
  }
}

void by_slot(const float* values, size_t count, size_t slots, float least, float* out) {
  for (size_t block = 0, k = 0; k < slots; ++block) {
    const float rise = (values[std::min(block + 1, count - 1)] - values[block]) / kBlock;
    const float middle = block * kBlock + (kBlock - 1) / 2.0f;
    for (const size_t end = block + 2 < count ? (block + 1) * kBlock + kBlock / 2 : slots; k < end;
         ++k) {
      out[k] = std::max(values[block] + rise * (static_cast<int>(k) - middle), least);
    }
  }
}

}  // namespace phasenoise::equalisation::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
