// Compiles the equaliser's kernels for each SIMD target, and calls those of the one in use.
#include "receiver/equalisation/kernels.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "receiver/equalisation/kernels.cc"
#include <hwy/foreach_target.h>

#include "receiver/equalisation/branches-inl.h"
#include "receiver/equalisation/echoes-inl.h"
#include "receiver/equalisation/envelope-inl.h"
#include "receiver/equalisation/gain_steps-inl.h"
#include "receiver/equalisation/grid-inl.h"
#include "receiver/equalisation/interference-inl.h"
#include "receiver/equalisation/phase_track-inl.h"
#include "receiver/equalisation/refinement-inl.h"

#if HWY_ONCE
namespace phasenoise::equalisation {

HWY_EXPORT(turn);
void turn(const Sample* in, const float* radians, size_t count, Sample* out) {
  return HWY_DYNAMIC_DISPATCH(turn)(in, radians, count, out);
}

HWY_EXPORT(turn_halves);
void turn_halves(const Grid& grid, const Sample* in, const float* radians, size_t count,
                 Sample* out) {
  return HWY_DYNAMIC_DISPATCH(turn_halves)(grid, in, radians, count, out);
}

HWY_EXPORT(taper);
void taper(const Grid& grid, const Sample* in, size_t count, Sample factor, float largest,
           Sample* out) {
  return HWY_DYNAMIC_DISPATCH(taper)(grid, in, count, factor, largest, out);
}

HWY_EXPORT(shape);
void shape(const Grid& grid, const Channel& channel, const Sample* symbols, const Sample* samples,
           Sample* out) {
  return HWY_DYNAMIC_DISPATCH(shape)(grid, channel, symbols, samples, out);
}

HWY_EXPORT(signal_density);
void signal_density(const Grid& grid, const Sample* paths, float* out) {
  return HWY_DYNAMIC_DISPATCH(signal_density)(grid, paths, out);
}

HWY_EXPORT(fit_paths);
void fit_paths(const Grid& grid, const Sounding& sounding, Sample* paths) {
  return HWY_DYNAMIC_DISPATCH(fit_paths)(grid, sounding, paths);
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
void equalise(const Grid& grid, const Reception& reception, const Channel& channel,
              const Sample* prior, double doubt, const Branches& out) {
  return HWY_DYNAMIC_DISPATCH(equalise)(grid, reception, channel, prior, doubt, out);
}

HWY_EXPORT(find_interference);
void find_interference(const Grid& grid, const Sample* residual, const float* window,
                       const float* floor, const Derotation& taken, const Interference& out) {
  return HWY_DYNAMIC_DISPATCH(find_interference)(grid, residual, window, floor, taken, out);
}

HWY_EXPORT(strongest_tone);
double strongest_tone(const Grid& grid, const Sample* values, size_t count, Sample* tone) {
  return HWY_DYNAMIC_DISPATCH(strongest_tone)(grid, values, count, tone);
}

HWY_EXPORT(density);
void density(const Grid& grid, const Sample* halves, const float* window, double smoothing,
             float* out) {
  return HWY_DYNAMIC_DISPATCH(density)(grid, halves, window, smoothing, out);
}

HWY_EXPORT(track_phase);
int32_t track_phase(const Sample* products, size_t count, const int32_t* reaches, size_t trials,
                    double noise, double shorter_nats, float* phase) {
  return HWY_DYNAMIC_DISPATCH(track_phase)(products, count, reaches, trials, noise, shorter_nats,
                                           phase);
}

HWY_EXPORT(fit_envelope);
void fit_envelope(const Curves& curves, const float* readings, const Envelope& out) {
  return HWY_DYNAMIC_DISPATCH(fit_envelope)(curves, readings, out);
}

HWY_EXPORT(compare);
void compare(const Grid& grid, const Comparison& comparison, Residue* residue, float* amplitudes) {
  return HWY_DYNAMIC_DISPATCH(compare)(grid, comparison, residue, amplitudes);
}

HWY_EXPORT(place_step);
size_t place_step(const Step& step, size_t first, size_t end, const Sample* points,
                  size_t point_count) {
  return HWY_DYNAMIC_DISPATCH(place_step)(step, first, end, points, point_count);
}

}  // namespace phasenoise::equalisation
#endif
