// What the residual of a fit says of the radio and the gain.
#if defined(PHASENOISE_EQUALISATION_REFINEMENT_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef PHASENOISE_EQUALISATION_REFINEMENT_INL_H
#undef PHASENOISE_EQUALISATION_REFINEMENT_INL_H
#else
#define PHASENOISE_EQUALISATION_REFINEMENT_INL_H
#endif

#include "receiver/equalisation/rows-inl.h"

HWY_BEFORE_NAMESPACE();
namespace phasenoise::equalisation::HWY_NAMESPACE {

// Makes a difference over one symbol into a derivative, over the pulse's band.
constexpr double kSlope = 1.2;

void compare(const Grid& grid, const Comparison& comparison, Residue* residue, float* amplitudes) {
  const size_t slots = grid.slots;
  const Wave clean(comparison.clean, slots);
  const Row gain(comparison.gain, slots), phase(comparison.phase, slots);
  const Row carrier(comparison.carrier, slots), variance(comparison.variance, slots);
  const Row steps(comparison.steps, slots);
  Wave model(slots), slope(slots);
  for (size_t k = 0; k < slots; ++k) {
    const Sample* half = comparison.model + 2 * (kGuard + k);
    model.set(k, half[0]), slope.set(k, half[1] - half[-1]);
  }

  Samples dc = all(Sample(0)), image = dc;
  Floats dc_energy = all(0.0), energy = dc_energy, power = dc_energy;
  Floats late = dc_energy, late_ramp = dc_energy, steepness = dc_energy;
  Row along(slots);
  for (size_t i = 0; i < slots; i += kStep) {
    const Samples signal = model.at(i) * gain.at(i);
    const Samples residual = ConjTimes(phasors(phase.at(i)), clean.at(i)) - signal;
    // DC and the image were added after the oscillator, so they turn against the signal.
    const Samples turn = phasors(phase.at(i) + carrier.at(i)), turned = residual * turn;
    const Floats level = hn::IfThenElseZero(steps.at(i) > 0.0, 1.0 / steps.at(i));
    dc = AddScaled(dc, turned, level), dc_energy = dc_energy + level * level;
    image = image + turned * (signal * turn), energy = energy + Norm(signal);

    const Samples rise = slope.at(i) * (gain.at(i) * kSlope);
    const Floats error = Dot(residual, rise);
    late = late + error, late_ramp = late_ramp + error * numbers_from(i);
    steepness = steepness + Norm(rise), power = power + Norm(model.at(i));
    along.set(i, Dot(residual, model.at(i)));
  }

  const double mean_power = total(power) / slots + 1e-30;
  for (size_t i = 0; i < slots; i += kStep) {
    // A posterior mean leans towards the noise, by as much as it is unsure.
    along.set(i, (gain.at(i) * (1.0 - variance.at(i)) + along.at(i) / mean_power) * steps.at(i));
  }
  along.copy_to(amplitudes);
  const Sample offset = total(dc) / total(dc_energy), match = total(image);
  const float per_symbol = 1 / (total(steepness) / slots + 1e-30f);
  *residue = {offset.real(),
              offset.imag(),
              match.real(),
              match.imag(),
              total(energy),
              total(late) * per_symbol,
              total(late_ramp) * per_symbol};
}

}  // namespace phasenoise::equalisation::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
