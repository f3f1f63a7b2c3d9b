// Compiles the equaliser's kernels for each SIMD target, and calls those of the one in use.
#include "receiver/equalisation/kernels.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "receiver/equalisation/kernels.cc"
#include <hwy/foreach_target.h>

#include "receiver/equalisation/branches-inl.h"
#include "receiver/equalisation/echoes-inl.h"
#include "receiver/equalisation/envelope-inl.h"
#include "receiver/equalisation/flattening-inl.h"
#include "receiver/equalisation/gain_steps-inl.h"
#include "receiver/equalisation/grid-inl.h"
#include "receiver/equalisation/opening-inl.h"
#include "receiver/equalisation/refinement-inl.h"

#if HWY_ONCE
namespace phasenoise::equalisation {

HWY_EXPORT(turn);
void turn(const Sample* in, const float* radians, size_t count, Sample* out) {
  return HWY_DYNAMIC_DISPATCH(turn)(in, radians, count, out);
}

HWY_EXPORT(taper);
void taper(const Grid& grid, const Sample* in, size_t count, Sample factor, float largest,
           const float* phase, Sample* out) {
  return HWY_DYNAMIC_DISPATCH(taper)(grid, in, count, factor, largest, phase, out);
}

HWY_EXPORT(by_slot);
void by_slot(const float* values, size_t count, size_t slots, float least, float* out) {
  return HWY_DYNAMIC_DISPATCH(by_slot)(values, count, slots, least, out);
}

HWY_EXPORT(shape);
void shape(const Grid& grid, const Sample* symbols, const Sample* paths, size_t antennas,
           Sample* out) {
  return HWY_DYNAMIC_DISPATCH(shape)(grid, symbols, paths, antennas, out);
}

HWY_EXPORT(fit_paths);
void fit_paths(const Grid& grid, const std::vector<Resampled>& antennas, const Sample* symbols,
               double doubt, Sample* paths) {
  return HWY_DYNAMIC_DISPATCH(fit_paths)(grid, antennas, symbols, doubt, paths);
}

HWY_EXPORT(profile);
void profile(const Sample* paths, const float* pulse, size_t fine, Sample* out) {
  return HWY_DYNAMIC_DISPATCH(profile)(paths, pulse, fine, out);
}

HWY_EXPORT(strongest_pair);
void strongest_pair(const Sample* matches, size_t count, const float* overlaps, size_t peak,
                    size_t near, size_t apart, int64_t* pair) {
  return HWY_DYNAMIC_DISPATCH(strongest_pair)(matches, count, overlaps, peak, near, apart, pair);
}

HWY_EXPORT(equalise);
void equalise(const Grid& grid, const std::vector<Reception>& antennas, const Sample* prior,
              double doubt, const Branches& out) {
  return HWY_DYNAMIC_DISPATCH(equalise)(grid, antennas, prior, doubt, out);
}

HWY_EXPORT(strongest_tone);
double strongest_tone(const Grid& grid, const Sample* values, size_t count, double* share) {
  return HWY_DYNAMIC_DISPATCH(strongest_tone)(grid, values, count, share);
}

HWY_EXPORT(separate);
void separate(const Grid& grid, const Sample* samples, bool is_jammed, size_t lead, size_t preamble,
              const Found& out, float* powers) {
  return HWY_DYNAMIC_DISPATCH(separate)(grid, samples, is_jammed, lead, preamble, out, powers);
}

HWY_EXPORT(fourth_moments);
void fourth_moments(const Grid& grid, const Sample* samples, const Carrier& carrier,
                    const float* weights, Sample* moments) {
  return HWY_DYNAMIC_DISPATCH(fourth_moments)(grid, samples, carrier, weights, moments);
}

HWY_EXPORT(fit_lead);
void fit_lead(const Grid& whole, const Grid& grid, const std::vector<Reception>& antennas,
              const Sample* symbols, const std::vector<LeadFit>& out) {
  return HWY_DYNAMIC_DISPATCH(fit_lead)(whole, grid, antennas, symbols, out);
}

HWY_EXPORT(fit_envelope);
void fit_envelope(const Curves& curves, const float* readings, const Envelope& out) {
  return HWY_DYNAMIC_DISPATCH(fit_envelope)(curves, readings, out);
}

HWY_EXPORT(compare);
void compare(const Grid& grid, const Comparison& comparison, const Residue& out) {
  return HWY_DYNAMIC_DISPATCH(compare)(grid, comparison, out);
}

HWY_EXPORT(straighten);
double straighten(size_t slots, const float* phase, const Carrier& carrier, const float* gain,
                  float* out) {
  return HWY_DYNAMIC_DISPATCH(straighten)(slots, phase, carrier, gain, out);
}

HWY_EXPORT(find_leftovers);
void find_leftovers(const Grid& grid, const std::vector<Refitted>& antennas, const Sample* symbols,
                    double variance, const std::vector<Found>& out, double* noise) {
  return HWY_DYNAMIC_DISPATCH(find_leftovers)(grid, antennas, symbols, variance, out, noise);
}

HWY_EXPORT(place_step);
size_t place_step(const Grid& grid, const receiver::Pulse& pulse, const Step& step,
                  const Surroundings& around, const std::vector<Sample>& points) {
  return HWY_DYNAMIC_DISPATCH(place_step)(grid, pulse, step, around, points);
}

HWY_EXPORT(flatten);
void flatten(const Branch& branch, size_t slots, Sample* samples, float* power, float* residual) {
  return HWY_DYNAMIC_DISPATCH(flatten)(branch, slots, samples, power, residual);
}

}  // namespace phasenoise::equalisation
#endif
