// A first look at a stretch, and the fit of its lead.
#if defined(PHASENOISE_EQUALISATION_OPENING_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef PHASENOISE_EQUALISATION_OPENING_INL_H
#undef PHASENOISE_EQUALISATION_OPENING_INL_H
#else
#define PHASENOISE_EQUALISATION_OPENING_INL_H
#endif

#include "receiver/equalisation/echoes-inl.h"
#include "receiver/equalisation/interference-inl.h"
#include "receiver/equalisation/phase_track-inl.h"

HWY_BEFORE_NAMESPACE();
namespace phasenoise::equalisation::HWY_NAMESPACE {
namespace {

constexpr int kLeadPasses = 3;   // each lowers the noise, under which the next finds weaker echoes
constexpr float kRipple = 2;     // the most by which echoes raise the spectrum over its median
constexpr size_t kThinning = 4;  // of a smoothed spectrum's bins, whose neighbours say the same
// Times the floor: what a preamble's own spectrum stays below, and what nothing reaches.
constexpr float kInPreamble = 4, kNever = 1e6f;
constexpr float kDeepest = 1e3f;  // of a colour; its cube leaves nothing of that band

// The density that the signal itself may have.
Row floor_of(const Grid& grid, const Wave& samples, size_t preamble) {
  const size_t size = grid.halves();
  const Row density = density_of(grid, samples, grid.taper.data(), kSmoothing);
  Row inside(size);
  size_t count = 0;
  for (size_t i = 0; i < size; i += kThinning) {
    inside[count] = density[i], count += grid.pulse[i] > 0.5f && density[i] >= 0;
  }
  std::nth_element(&inside[0], &inside[count / 2], &inside[count]);
  const float floor = kRipple * inside[count / 2] + kLeastNoise;
  if (!preamble) return Row(size, floor);
  const Row window = tabulate(size, [&](size_t i) HWY_ATTR {
    const Floats share = AtMost(AtLeast((numbers_from(i) * 0.5 - kGuard) / preamble, 0), 1);
    return 0.5 - 0.5 * Phasor(share).re;
  });
  const Row opening = density_of(grid, samples, window.data(), 1);
  return tabulate(size, [&](size_t i) HWY_ATTR {
    return hn::IfThenElse(opening.at(i) > kInPreamble * floor, all(floor), all(kNever * floor));
  });
}

double lead_energy(const Wave& halves, size_t lead) {
  double sum = 0;
  for (size_t k = 0; k < lead; ++k) sum += std::norm(halves[2 * (kGuard + k)]);
  return sum;
}

// Of both halves, so that it does not depend on the timing.
void block_power(const Grid& grid, const Wave& halves, float* out) {
  const Row power = tabulate(grid.slots, [&](size_t i) HWY_ATTR {
    Samples values, between;
    hn::LoadInterleaved2(FloatTag(), &halves.re[2 * (kGuard + i)], values.re, between.re);
    hn::LoadInterleaved2(FloatTag(), &halves.im[2 * (kGuard + i)], values.im, between.im);
    return (Norm(values) + Norm(between)) * 0.5;
  });
  block_means(power, kBlock, grid.blocks(), out);
}

}  // namespace

void separate(const Grid& grid, const Sample* samples, bool is_jammed, size_t lead, size_t preamble,
              const Found& out, float* powers) {
  Wave clean(samples, grid.halves());
  block_power(grid, clean, powers);
  if (is_jammed) {
    const double before = lead_energy(clean, lead);
    const Row floor = floor_of(grid, clean, preamble);
    take_interference(grid, grid.taper.data(), floor, {}, clean, out);
    is_jammed = lead_energy(clean, lead) < before;
  }
  if (!is_jammed) {
    find_none(grid, out);
    std::copy_n(powers, grid.blocks(), powers + grid.blocks());
    return;
  }
  block_power(grid, clean, powers + grid.blocks());
  // The colour was measured against the signal, but will multiply the noise.
  for (size_t i = 0; *out.depth > 1 && i < grid.halves(); i += kStep) {
    const Floats colour = AtMost(load(out.colour + i), kDeepest);
    StoreTo(out.colour + i, colour * colour * colour);
  }
  *out.depth = std::pow(std::min<double>(*out.depth, kDeepest), 3);
}

void fourth_moments(const Grid& grid, const Sample* samples, const Carrier& carrier,
                    const float* weights, Sample* moments) {
  const Wave values = at_slots(grid, samples);
  const Row weight(weights, grid.slots);
  Samples squares = all(Sample(0)), powers = squares;
  for (size_t i = 0; i < grid.slots; i += kStep) {
    const Samples x = values.at(i) * phasors(radians_of(carrier, i)) * weight.at(i);
    squares = squares + x * x, powers = powers + Samples{Norm(x), Norm(x) * Norm(x)};
  }
  const float scale = 1.0f / grid.slots;
  moments[0] = total(squares) * scale;
  moments[1] = total(powers.re) * scale, moments[2] = total(powers.im) * scale;
}

void fit_lead(const Grid& whole, const Grid& grid, const std::vector<Reception>& antennas,
              const Sample* symbols, const std::vector<LeadFit>& out) {
  const size_t slots = grid.slots, halves = grid.halves();
  PathFitter fitter(grid, symbols, 0);
  const Wave direct = shaped(grid, fitter.sent(), Wave(halves, 1));
  for (size_t m = 0; m < antennas.size(); ++m) {
    const auto& [channel, samples, stray, _] = antennas[m];
    const LeadFit& fit = out[m];
    Wave clean(halves);
    Row colour(halves), gain(channel.gain, slots);
    for (size_t i = 0; i < halves; i += kStep) {
      clean.set(i, load(samples + i) - load(stray.tones + i) - load(stray.rest + i));
    }
    const float stride = static_cast<float>(whole.length) / grid.length;
    for (size_t i = 0; i < halves; ++i)
      colour[i] = stray.colour[static_cast<int>(i * stride + 0.5f)];
    fitter.assume(colour.data());
    // The fit takes the gain for steady at its mean square, which it must have within the lead.
    const float level = std::sqrt(
        tabulate(slots, [&](size_t i) HWY_ATTR { return gain.at(i) * gain.at(i); }).sum() / slots);
    for (size_t i = 0; i < slots; i += kStep) gain.set(i, gain.at(i) / level);
    const Row by_half = held(grid, gain.data(), slots);
    const Wave received = at_slots(grid, clean);

    std::fill_n(fit.paths, kDelays, Sample(0)), fit.paths[kDelays / 2] = 1;
    *fit.noise = channel.noise;
    Wave model = tabulate(halves, [&](size_t i) HWY_ATTR { return direct.at(i); }),
         signal = at_slots(grid, model);
    for (int pass = 0; pass < kLeadPasses; ++pass) {
      const Wave products = tabulate(slots, [&](size_t i) HWY_ATTR {
        return ConjTimes(signal.at(i), received.at(i)) * gain.at(i);
      });
      const PhaseTrack track = track_phase(products, *fit.noise, 1);
      track.copy_to(fit.track);
      const Row phase = held(grid, track.phase.data(), slots);
      const Wave steady = tabulate(
          halves, [&](size_t i) HWY_ATTR { return ConjTimes(phasors(phase.at(i)), clean.at(i)); });
      fitter.improve(
          tabulate(halves,
                   [&](size_t i) HWY_ATTR { return steady.at(i) - model.at(i) * by_half.at(i); }),
          by_half, *fit.noise, fit.paths);
      model = shaped(grid, fitter.sent(), response_of(grid, fit.paths));
      signal = at_slots(grid, model);
      const Wave seen = at_slots(grid, steady);
      const Wave residual = tabulate(
          slots, [&](size_t i) HWY_ATTR { return seen.at(i) - signal.at(i) * gain.at(i); });
      *fit.noise = std::max(residual.mean_power(), kLeastNoise);
    }
    std::fill(fit.track.phase + slots, fit.track.phase + whole.slots, fit.track.phase[slots - 1]);
    for (size_t path = 0; path < kDelays; ++path) fit.paths[path] /= level;
  }
}

}  // namespace phasenoise::equalisation::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
