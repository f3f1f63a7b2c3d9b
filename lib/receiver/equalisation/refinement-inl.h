// What the residual of a fit says of the radio and the gain.
#if defined(PHASENOISE_EQUALISATION_REFINEMENT_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef PHASENOISE_EQUALISATION_REFINEMENT_INL_H
#undef PHASENOISE_EQUALISATION_REFINEMENT_INL_H
#else
#define PHASENOISE_EQUALISATION_REFINEMENT_INL_H
#endif

#include "receiver/equalisation/interference-inl.h"
#include "receiver/equalisation/phase_track-inl.h"

HWY_BEFORE_NAMESPACE();
namespace phasenoise::equalisation::HWY_NAMESPACE {
namespace {

// Makes a difference over one symbol into a derivative, over the pulse's band.
constexpr double kSlope = 1.2;
// Times worse than its own, that the track of a tone on its oscillator fits the signal.
constexpr double kShared = 1.2;

Wave turned_back(const Wave& values, const Row& phase) {
  return tabulate(values.size(),
                  [&](size_t i) HWY_ATTR { return ConjTimes(phasors(phase.at(i)), values.at(i)); });
}

Wave difference(const Wave& left, const Wave& right) {
  return tabulate(left.size(), [&](size_t i) HWY_ATTR { return left.at(i) - right.at(i); });
}

Wave products_of(const Wave& samples, const Wave& model) {
  return tabulate(samples.size(),
                  [&](size_t i) HWY_ATTR { return ConjTimes(model.at(i), samples.at(i)); });
}

// A strong tone that came through the same oscillator shows its phase better than the signal.
// The signal's own `track` is then not good enough, as its error times the tone is more noise.
void guide_by_tone(const Grid& grid, const Wave& samples, const Wave& clean, const Wave& signal,
                   double noise, PhaseTrack& track) {
  const Tone tone = strongest_tone_in(grid, difference(turned_back(samples, track.phase), signal));
  Oscillator turns = tone.turns();
  const Wave both = tabulate(grid.slots, [&](size_t i) HWY_ATTR {
    return signal.at(i) + all(tone.amplitude) * turns.next();
  });
  PhaseTrack guided = track_phase(products_of(samples, both), noise, both.mean_power());
  const double own = difference(turned_back(clean, track.phase), signal).mean_power();
  if (difference(turned_back(clean, guided.phase), signal).mean_power() < kShared * own) {
    std::swap(track, guided);
  }
}

// The mean phase of `products` in each piece. `phase`, which they are without, only unwraps it.
void piece_phases(const Grid& grid, const Wave& products, const Row& phase, double* out) {
  const size_t pieces = grid.pieces(), length = grid.slots / std::max<size_t>(pieces, 1);
  for (size_t piece = 0; piece < pieces; ++piece) {
    const auto sum = [&](const Row& values)
                         HWY_ATTR { return Row(&values[piece * length], length).sum(); };
    out[piece] = sum(phase) / length + std::atan2(sum(products.im), sum(products.re));
  }
}

}  // namespace

void compare(const Grid& grid, const Comparison& in, const Residue& out) {
  const size_t slots = grid.slots;
  const Row gain(in.gain, slots), variance(in.variance, slots), taken(in.taken, slots);
  const Wave model = at_slots(grid, in.model);
  const Wave slope = difference(at_slots(grid, in.model, 1), at_slots(grid, in.model, -1));
  const Wave signal = tabulate(slots, [&](size_t i) HWY_ATTR { return model.at(i) * gain.at(i); });
  Wave samples(in.received, slots), clean(in.stray, slots);
  for (size_t i = 0; i < slots; i += kStep) {
    const Samples turn = phasors(taken.at(i));
    clean.set(i, (samples.at(i) - clean.at(i)) * turn), samples.set(i, samples.at(i) * turn);
  }
  PhaseTrack track = track_phase(products_of(clean, signal), in.noise, in.energy);
  if (in.may_be_guided) guide_by_tone(grid, samples, clean, signal, in.noise, track);
  track.copy_to(out.track);
  clean = turned_back(clean, track.phase);
  piece_phases(grid, products_of(clean, signal), track.phase, out.pieces);

  Samples dc = all(Sample(0)), image = dc;
  Floats dc_energy = all(0.0), late = dc_energy, late_ramp = dc_energy, steepness = dc_energy;
  Row amplitudes(slots);
  const double power = model.mean_power() + 1e-30;
  for (size_t i = 0; i < slots; i += kStep) {
    const Floats slot = numbers_from(i);
    Floats steps = all(1.0);
    for (size_t s = 0; s < kMostSteps; ++s) {
      steps = hn::IfThenElse(slot < in.step_slots[s], steps, steps * in.step_gains[s]);
    }
    // DC and the image were added after the oscillator, so they turn against the signal.
    const Samples residual = clean.at(i) - signal.at(i);
    const Samples turn = phasors(track.phase.at(i) + radians_of(in.carrier, i));
    const Floats level = hn::IfThenElseZero(slot < slots, 1.0 / steps);
    dc = AddScaled(dc, residual * turn, level), dc_energy = dc_energy + level * level;
    image = image + residual * turn * (signal.at(i) * turn);

    const Samples rise = slope.at(i) * (gain.at(i) * kSlope);
    const Floats error = Dot(residual, rise);
    late = late + error, late_ramp = late_ramp + error * slot, steepness = steepness + Norm(rise);
    // A posterior mean leans towards the noise, by as much as it is unsure.
    const Floats own = gain.at(i) * (1.0 - variance.at(i)) + Dot(residual, model.at(i)) / power;
    amplitudes.set(i, own * steps);
  }
  block_means(amplitudes, kBlock, grid.blocks(), out.amplitudes);
  *out.dc = total(dc) / total(dc_energy), *out.image = total(image);
  *out.energy = signal.mean_power() * slots;
  const double per_symbol = 1 / (total(steepness) / slots + 1e-30);
  out.lateness[0] = total(late) * per_symbol, out.lateness[1] = total(late_ramp) * per_symbol;
}

double straighten(size_t slots, const float* phase, const Carrier& carrier, const float* gain,
                  float* out) {
  Row radians(phase, slots);
  const Row amplitude(gain, slots);
  const Row weight =
      tabulate(slots, [&](size_t i) HWY_ATTR { return amplitude.at(i) * amplitude.at(i); });
  const double middle =
      tabulate(slots, [&](size_t i) HWY_ATTR { return weight.at(i) * numbers_from(i); }).sum() /
      (weight.sum() + 1e-30);
  Floats rise = all(0.0), run = rise;
  for (size_t i = 0; i < slots; i += kStep) {
    const Floats time = numbers_from(i) - middle;
    radians.set(i, radians.at(i) + radians_of(carrier, i));
    rise = rise + weight.at(i) * time * radians.at(i), run = run + weight.at(i) * time * time;
  }
  const double slope = total(rise) / (total(run) + 1e-30);
  tabulate(slots, [&](size_t i) HWY_ATTR {
    return radians.at(i) - slope * numbers_from(i);
  }).copy_to(out);
  return slope;
}

void find_leftovers(const Grid& grid, const std::vector<Refitted>& antennas, const Sample* symbols,
                    double variance, const std::vector<Found>& out, double* noise) {
  const size_t halves = grid.halves(), slots = grid.slots;
  const Wave spectrum = spectrum_of(grid, symbols);
  for (size_t m = 0; m < antennas.size(); ++m) {
    const Refitted& antenna = antennas[m];
    const Wave response = response_of(grid, antenna.channel.paths);
    const Row gain = held(grid, antenna.channel.gain, slots), turn(antenna.turn, slots);
    Wave left = shaped(grid, spectrum, response);
    for (size_t i = 0; i < halves; i += kStep) {
      left.set(i, load(antenna.samples + i) - left.at(i) * gain.at(i));
    }
    const Wave stray(antenna.stray, slots);
    const double before = difference(turned_back(at_slots(grid, left), turn), stray).mean_power();
    const double level = std::max(std::min(antenna.channel.noise, before), kLeastNoise);
    const Row floor = tabulate(halves, [&](size_t i) HWY_ATTR {
      return level + variance * Norm(response.at(i)) * load(&grid.pulse[i]);
    });
    const double passed = take_interference(grid, grid.inner_taper.data(), floor,
                                            {antenna.phase, antenna.bend}, left, out[m]);
    noise[m] = at_slots(grid, left).mean_power() / passed;
  }
}

}  // namespace phasenoise::equalisation::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
