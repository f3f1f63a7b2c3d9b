// Gain, noise, DC and timing of each antenna, given a frame's symbols.
#include <algorithm>
#include <cmath>
#include <vector>

#include "receiver/kernels.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "receiver/fit.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "receiver/planes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace phasenoise::receiver {
namespace HWY_NAMESPACE {

static_assert(kFitBlock == kMaxLanes, "blocks are whole vectors, and Planes pads to one");

constexpr float kHighestSnr = 1e7f;  // single precision resolves no more

// The symbols, and how the samples would change if they were taken later.
struct Reference {
  Planes symbols, slopes;
  float energy = 1e-30f;

  Reference(const Model& model, size_t slots, float* information) {
    symbols.split(model.symbols, slots);
    slopes.hold(slots);
    for (size_t j = 1; j <= model.slope_count; ++j) {
      const float slope = model.slope[j - 1];
      for (auto plane : {&Planes::re, &Planes::im}) {
        const float* from = (symbols.*plane).data();
        float* to = (slopes.*plane).data();
        for (size_t k = j; k < slots; ++k) to[k] += slope * from[k - j];
        for (size_t k = j; k < slots; ++k) to[k - j] -= slope * from[k];
      }
    }
    double sums[4] = {};
    for (size_t k = 0; k < slots; ++k) {
      const double slot = static_cast<double>(k);
      const double steepness = slopes.re[k] * slopes.re[k] + slopes.im[k] * slopes.im[k];
      sums[0] += steepness, sums[1] += steepness * slot, sums[2] += steepness * slot * slot;
      sums[3] += symbols.re[k] * symbols.re[k] + symbols.im[k] * symbols.im[k];
    }
    for (size_t i = 0; i < 3; ++i) information[i] = static_cast<float>(sums[i]);
    energy += static_cast<float>(sums[3]);
  }
};

// out[k] = the sum of values[k - reach ... k + reach] without values[k], so that no sample vouches
// for its own phase.
void sum_neighbours(const Planes& values, size_t count, size_t reach, Planes& out) {
  thread_local std::vector<double> totals;  // with `reach` more at each end
  reach = std::min(reach, count);
  totals.resize(2 * (count + 2 * reach + 1));
  double *re = totals.data(), *im = re + totals.size() / 2, total_re = 0, total_im = 0;
  for (double* sums : {re, im}) std::fill_n(sums, reach + 1, 0.0);
  for (size_t k = 0; k < count; ++k) {
    re[reach + 1 + k] = total_re += values.re[k];
    im[reach + 1 + k] = total_im += values.im[k];
  }
  out.hold(count);
  for (auto [sums, plane] : {std::pair{re, &Planes::re}, std::pair{im, &Planes::im}}) {
    std::fill_n(sums + reach + 1 + count, reach, sums[reach + count]);
    const float* own = (values.*plane).data();
    float* to = (out.*plane).data();
    for (size_t k = 0; k < count; ++k) {
      to[k] = static_cast<float>(sums[k + 2 * reach + 1] - sums[k]) - own[k];
    }
  }
}

// Sets `phases` to the unit phasor of each slot, and returns the amplitude.
float align(const Planes& samples, const Reference& reference, size_t slots, size_t reach,
            Planes& phases) {
  const Tag d;
  thread_local Planes products;
  products.hold(slots);
  for (size_t k = 0; k < slots; k += hn::Lanes(d)) {
    const auto x = hn::LoadU(d, &samples.re[k]), y = hn::LoadU(d, &samples.im[k]);
    const auto a = hn::LoadU(d, &reference.symbols.re[k]);
    const auto b = hn::LoadU(d, &reference.symbols.im[k]);
    hn::StoreU(along(x, y, a, b), d, &products.re[k]);
    hn::StoreU(across(x, y, a, b), d, &products.im[k]);
  }
  sum_neighbours(products, slots, reach, phases);
  auto match = hn::Zero(d);
  for (size_t k = 0; k < slots; k += hn::Lanes(d)) {
    auto c = hn::LoadU(d, &phases.re[k]), s = hn::LoadU(d, &phases.im[k]);
    const auto length = hn::Sqrt(hn::Add(along(c, s, c, s), hn::Set(d, 1e-35f)));
    const auto scale = hn::IfThenElseZero(hn::FirstN(d, slots - k), hn::Div(hn::Set(d, 1), length));
    c = hn::Mul(c, scale), s = hn::Mul(s, scale);
    hn::StoreU(c, d, &phases.re[k]);
    hn::StoreU(s, d, &phases.im[k]);
    match =
        hn::Add(match, along(hn::LoadU(d, &products.re[k]), hn::LoadU(d, &products.im[k]), c, s));
  }
  return std::max(sum_of(match) / reference.energy, 0.0f);
}

Fitted fit_antenna(const Complex* received, size_t slots, const Reference& reference, double spin,
                   double dc_spin, size_t reach, Complex* steady, Planes& aligned, float* power,
                   float* residual) {
  const Tag d;
  thread_local Planes samples, phases, left, mirrored;
  samples.split(received, slots);
  mix(samples, slots, 0, spin / kTurn, samples);
  samples.join(steady, slots);
  const float amplitude = align(samples, reference, slots, reach, phases);

  left.hold(slots);
  mirrored.hold(slots);
  const auto gain = hn::Set(d, amplitude);
  auto radial = hn::Zero(d), late = radial, late_ramp = radial;
  for (size_t first = 0; first < slots; first += kFitBlock) {
    const size_t end = std::min(first + kFitBlock, slots);
    auto block_power = hn::Zero(d), block_residual = block_power;
    for (size_t k = first; k < end; k += hn::Lanes(d)) {
      const auto x = hn::LoadU(d, &samples.re[k]), y = hn::LoadU(d, &samples.im[k]);
      const auto c = hn::LoadU(d, &phases.re[k]), s = hn::LoadU(d, &phases.im[k]);
      const auto a = hn::LoadU(d, &reference.symbols.re[k]);
      const auto b = hn::LoadU(d, &reference.symbols.im[k]);
      const auto u = along(x, y, c, s), v = across(x, y, c, s);
      hn::StoreU(u, d, &aligned.re[k]);
      hn::StoreU(v, d, &aligned.im[k]);
      const auto re = hn::NegMulAdd(gain, a, u), im = hn::NegMulAdd(gain, b, v);
      block_power = hn::Add(block_power, along(x, y, x, y));
      block_residual = hn::Add(block_residual, along(re, im, re, im));
      const auto outward = along(re, im, a, b);
      const auto energy = hn::Add(along(a, b, a, b), hn::Set(d, 1e-30f));
      radial = hn::MulAdd(outward, hn::Div(outward, energy), radial);
      const auto lateness = along(re, im, hn::LoadU(d, &reference.slopes.re[k]),
                                  hn::LoadU(d, &reference.slopes.im[k]));
      late = hn::Add(late, lateness);
      late_ramp = hn::MulAdd(lateness, hn::Iota(d, static_cast<float>(k)), late_ramp);
      const auto left_re = along(re, im, c, hn::Neg(s)), left_im = across(re, im, c, hn::Neg(s));
      hn::StoreU(left_re, d, &left.re[k]);
      hn::StoreU(left_im, d, &left.im[k]);
      const auto mirror_re = along(a, b, c, hn::Neg(s)), mirror_im = across(c, hn::Neg(s), a, b);
      hn::StoreU(along(left_re, left_im, mirror_re, mirror_im), d, &mirrored.re[k]);
      hn::StoreU(across(left_re, left_im, mirror_re, mirror_im), d, &mirrored.im[k]);
    }
    *power++ = sum_of(block_power) / static_cast<float>(end - first);
    *residual++ = sum_of(block_residual) / static_cast<float>(end - first);
  }
  mix(left, slots, 0, (dc_spin - spin) / kTurn, left);
  mix(mirrored, slots, 0, 2 * (dc_spin - spin) / kTurn, mirrored);
  const float least_noise = amplitude * amplitude / kHighestSnr + 1e-36f;
  return {amplitude,
          std::max(2 * sum_of(radial) / static_cast<float>(slots), least_noise),
          mean(left.re.data(), slots),
          mean(left.im.data(), slots),
          mean(mirrored.re.data(), slots),
          mean(mirrored.im.data(), slots),
          sum_of(late),
          sum_of(late_ramp)};
}

void fit(const Frame& frame, const Model& model, const Fit& out) {
  const Reference reference(model, frame.slots, out.information);
  const size_t blocks = (frame.slots + kFitBlock - 1) / kFitBlock;
  Planes aligned, combined;
  aligned.hold(frame.slots);
  combined.hold(frame.slots);
  for (size_t m = 0; m < frame.antennas; ++m) {
    const size_t first = m * frame.slots;
    const Fitted fitted = out.antennas[m] =
        fit_antenna(frame.samples + first, frame.slots, reference, model.spin[m], model.dc_spin[m],
                    model.reach[m], out.steady + first, aligned, out.power + m * blocks,
                    out.residual + m * blocks);
    const float weight = fitted.amplitude / fitted.noise;
    for (size_t k = 0; k < frame.slots; ++k) combined.re[k] += weight * aligned.re[k];
    for (size_t k = 0; k < frame.slots; ++k) combined.im[k] += weight * aligned.im[k];
  }
  combined.join(out.combined, frame.slots);
}

}  // namespace HWY_NAMESPACE
}  // namespace phasenoise::receiver
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace phasenoise::receiver {

HWY_EXPORT(fit);

void fit(const Frame& frame, const Model& model, const Fit& out) {
  HWY_DYNAMIC_DISPATCH(fit)(frame, model, out);
}

}  // namespace phasenoise::receiver
#endif
