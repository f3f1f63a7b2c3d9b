// A branch, as the flat receiver would have handed its antenna on.
#if defined(PHASENOISE_EQUALISATION_FLATTENING_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef PHASENOISE_EQUALISATION_FLATTENING_INL_H
#undef PHASENOISE_EQUALISATION_FLATTENING_INL_H
#else
#define PHASENOISE_EQUALISATION_FLATTENING_INL_H
#endif

#include "receiver/equalisation/rows-inl.h"

HWY_BEFORE_NAMESPACE();
namespace phasenoise::equalisation::HWY_NAMESPACE {

void flatten(const Branch& branch, size_t slots, Sample* samples, float* power, float* residual) {
  const Wave own(branch.samples, slots), output(branch.output, slots),
      symbols(branch.symbols, slots);
  const Row snr(branch.snr, slots), wander(branch.wander, slots);
  const Row reliability(branch.reliability, slots);
  const Floats scale = all(std::sqrt(branch.mean_snr * branch.noise));
  tabulate(slots, [&](size_t i) HWY_ATTR {
    // Under fading, so that steady weights still add the antennas up to the equaliser's output.
    const Floats weight = snr.at(i) / (branch.mean_snr * reliability.at(i) + 1e-30);
    return AddScaled(output.at(i), own.at(i) - output.at(i), weight) * phasors(wander.at(i)) *
           scale;
  }).copy_to(samples, slots);

  Row powers(slots), misses(slots);
  for (size_t i = 0; i < slots; i += kStep) {
    const Samples miss = (own.at(i) - symbols.at(i)) * hn::Sqrt(snr.at(i) * branch.noise);
    powers.set(i, Norm(AddScaled(miss, symbols.at(i), all(branch.amplitude))));
    misses.set(i, Norm(miss));
  }
  const size_t blocks = (slots + kFrameBlock - 1) / kFrameBlock;
  block_means(powers, kFrameBlock, blocks, power),
      block_means(misses, kFrameBlock, blocks, residual);
}

}  // namespace phasenoise::equalisation::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
