// The linear MMSE equaliser of one frame, by frequency.
#if defined(PHASENOISE_EQUALISATION_BRANCHES_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef PHASENOISE_EQUALISATION_BRANCHES_INL_H
#undef PHASENOISE_EQUALISATION_BRANCHES_INL_H
#else
#define PHASENOISE_EQUALISATION_BRANCHES_INL_H
#endif

#include "receiver/equalisation/spectra-inl.h"

HWY_BEFORE_NAMESPACE();
namespace phasenoise::equalisation::HWY_NAMESPACE {
namespace {

// Of an antenna's mean amplitude; a deeper fade has no weight anyhow.
constexpr double kLeastGain = 1e-3;
constexpr float kTiny = 1e-30f;

struct Antenna {
  Antenna(const Grid& grid, const Reception& reception)
      : response(response_of(grid, reception.channel.paths)),
        samples(grid.halves()),
        weight(grid.halves()),
        gain(held(grid, reception.channel.gain, grid.slots)),
        power(level_beyond(grid, reception.channel.gain, grid.slots)),
        snr(grid.length, 0) {
    const Row phase = reception.phase ? held(grid, reception.phase, grid.slots) : Row(0);
    const Interference& stray = reception.stray;
    for (size_t first : {size_t{0}, grid.length}) {
      for (size_t i = 0, k = first; i < grid.length; i += kStep, k += kStep) {
        const Samples x = load(reception.samples + k) - load(stray.tones + k);
        samples.set(k, reception.phase ? ConjTimes(phasors(phase.at(k)), x) : x);
        weight.set(k, load(&grid.band[k]) / (reception.channel.noise * load(stray.colour + k)));
        snr.set(i, snr.at(i) + Norm(response.at(k)) * weight.at(k) * load(&grid.pulse[k]));
      }
    }
    for (size_t i = 0; i < grid.length; i += kStep) {
      power.set(i, AtLeast(power.at(i) * power.at(i), kLeastGain * kLeastGain));
    }
    power[grid.length] = 0;
  }

  // The spectrum, at one sample per symbol, of the filter that is matched to this antenna.
  Wave matched(const Grid& grid) const {
    Wave spectrum(grid.halves()), folded(grid.length);
    for (size_t i = 0; i < grid.halves(); i += kStep) spectrum.set(i, samples.at(i) * gain.at(i));
    transform(grid.by_half, spectrum);
    for (size_t i = 0, alias = grid.length; i < grid.length; i += kStep, alias += kStep) {
      folded.set(i, AddScaled(ConjTimes(response.at(i), spectrum.at(i)) * weight.at(i),
                              ConjTimes(response.at(alias), spectrum.at(alias)), weight.at(alias)));
    }
    return folded;
  }

  // The mean of its SNR behind `damping`.
  float share(const Row& damping) const {
    Floats sums = all(0.0);
    for (size_t i = 0; i < snr.size(); i += kStep) sums = sums + snr.at(i) * damping.at(i);
    return total(sums) / snr.size() + kTiny;
  }

  Wave response, samples;  // by frequency, and by half
  Row weight, gain;        // likewise
  Row power, snr;          // of the gain by symbol; and by frequency, with the aliases added
};

// What turns the matched filters into the MMSE equaliser, for symbols of that `doubt`.
Row damping_of(const Row& snr, double doubt) {
  Row damping(snr.size());
  for (size_t i = 0; i < snr.size(); i += kStep) damping.set(i, 1.0 / (1.0 + doubt * snr.at(i)));
  return damping;
}

void filter_back(const Grid& grid, const Row& damping, float scale, Wave& spectrum) {
  for (size_t i = 0; i < grid.length; i += kStep) {
    spectrum.set(i, spectrum.at(i) * (damping.at(i) * (scale / (2 * grid.length))));
  }
  transform_back(grid.by_symbol, spectrum);
}

// Linear estimates of the symbols around the slots, and 0 in those.
Wave estimate_guards(const Grid& grid, const std::vector<Antenna>& antennas, const Row& snr) {
  const Row damping = damping_of(snr, 1);
  Wave sum(grid.length, 0);
  Row level(grid.length, damping.sum() / grid.length);
  for (const Antenna& antenna : antennas) {
    const Wave matched = antenna.matched(grid);
    const float share = antenna.share(damping);
    for (size_t i = 0; i < grid.length; i += kStep) {
      sum.set(i, sum.at(i) + matched.at(i));
      level.set(i, level.at(i) + antenna.power.at(i) * share);
    }
  }
  filter_back(grid, damping, 1, sum);
  for (size_t i = 0; i < grid.length; i += kStep) sum.set(i, sum.at(i) * (1.0 / level.at(i)));
  for (Row* part : {&sum.re, &sum.im}) std::fill_n(part->data() + kGuard, grid.slots, 0.0f);
  return sum;
}

}  // namespace

void equalise(const Grid& grid, const std::vector<Reception>& receptions, const Sample* prior,
              double doubt, const Branches& out) {
  const size_t length = grid.length, slots = grid.slots;
  std::vector<Antenna> antennas;
  antennas.reserve(receptions.size());
  Row snr(length, 0);
  for (size_t m = 0; m < receptions.size(); ++m) {
    antennas.push_back(Antenna(grid, receptions[m]));
    for (size_t i = 0; i < length; i += kStep) snr.set(i, snr.at(i) + antennas[m].snr.at(i));
  }

  // Another frame may lie close by, and its echoes reach into this one.
  Wave believed = estimate_guards(grid, antennas, snr), spectrum(length);
  believed.copy_to(out.guards, length);
  for (size_t i = 0; i < length; i += kStep) {
    believed.set(i, believed.at(i) + load(prior + i));
    spectrum.set(i, believed.at(i));
  }
  transform(grid.by_symbol, spectrum);

  const Row damping = damping_of(snr, doubt);
  Row overall(length);  // the response of the branches' sum, with a mean of 1
  for (size_t i = 0; i < length; i += kStep) overall.set(i, snr.at(i) * damping.at(i));
  const float mean_damping = damping.sum() / length, shares = overall.sum() / length + kTiny;
  Floats coupling = all(0.0);
  for (size_t i = 0; i < length; i += kStep) {
    overall.set(i, overall.at(i) / shares);
    coupling = coupling + (overall.at(i) - 1.0) * (overall.at(i) - 1.0);
  }
  *out.coupling = total(coupling) / length;

  *out.leak = 0;
  Wave sum(length, 0);
  Row total_snr(length, kTiny);
  for (size_t m = 0; m < receptions.size(); ++m) {
    Antenna& antenna = antennas[m];
    const Wave model = shaped(grid, spectrum, antenna.response);
    for (size_t i = 0; i < grid.halves(); i += kStep) {
      antenna.samples.set(i, antenna.samples.at(i) - model.at(i) * antenna.gain.at(i));
    }
    const float share = antenna.share(damping);
    Wave branch = antenna.matched(grid);
    filter_back(grid, damping, 1 / share, branch);
    Floats apart = all(0.0);
    for (size_t i = 0; i < length; i += kStep) {
      branch.set(i, AddScaled(believed.at(i), branch.at(i), 1.0 / antenna.power.at(i)));
      antenna.power.set(i, antenna.power.at(i) * (share / mean_damping));
      sum.set(i, AddScaled(sum.at(i), branch.at(i), antenna.power.at(i)));
      total_snr.set(i, total_snr.at(i) + antenna.power.at(i));
      const Floats difference = antenna.snr.at(i) * damping.at(i) / share - overall.at(i);
      apart = apart + difference * difference;
    }
    branch.copy_to(out.samples + m * slots, slots, kGuard);
    std::copy_n(&antenna.power[kGuard], slots, out.snr + m * slots);
    out.mean_snr[m] = Row(&antenna.power[kGuard], slots).sum() / slots;
    *out.leak += doubt * total(apart) / length * antenna.power.sum() / length / receptions.size();
  }
  for (size_t i = 0; i < length; i += kStep) sum.set(i, sum.at(i) * (1.0 / total_snr.at(i)));
  sum.copy_to(out.output, slots, kGuard);
  std::copy_n(&total_snr[kGuard], slots, out.total);
}

}  // namespace phasenoise::equalisation::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
