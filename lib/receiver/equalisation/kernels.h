// Inner loops of the equaliser, each for one antenna in one frame unless said. The Python modules
// of the same names say what they are for. bindings.cc checks every size before calling them.
#pragma once

#include <complex>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "receiver/equalisation/fft.h"

namespace phasenoise::equalisation {

using Sample = std::complex<float>;

constexpr size_t kGuard = 64;  // symbols on each side, for the echoes and the equaliser's own reach
constexpr size_t kReach = 18;  // symbols: echoes 8 before and after the main path may be strongest
constexpr size_t kSteps = 4;   // paths per symbol; two neighbours stand for any delay to -40 dB
constexpr size_t kDelays = 2 * kReach * kSteps + 1;
constexpr size_t kMostSteps = 4;  // of the gain in a stretch
constexpr size_t kCompared = 16;  // symbols at a step: all that are searched, and the pulse's tails
constexpr size_t kPadding = 16;   // values in the widest vector
constexpr double kSmoothing = 8;  // independent bins of a spectrum in which interference is sought

// Arrays "by slot" have `slots` values, those "by symbol" `length`, and those "by half" and
// "by frequency" twice that.
struct Grid {
  size_t slots, length;
  std::vector<float> frequency, pulse, band, taper;
  Fft by_symbol, by_half;

  size_t halves() const { return 2 * length; }
};

// grid-inl.h

// out = in exp(j radians), of `count` values.
void turn(const Sample* in, const float* radians, size_t count, Sample* out);

// The same by half, from the radians of the first `count` slots.
void turn_halves(const Grid& grid, const Sample* in, const float* radians, size_t count,
                 Sample* out);

// The first `count` halves times `factor`, limited to `largest` and tapered, and then zeros.
void taper(const Grid& grid, const Sample* in, size_t count, Sample factor, float largest,
           Sample* out);

// echoes-inl.h

// The antennas of one frame.
struct Channel {
  size_t antennas;
  const Sample* paths;  // (antennas, kDelays)
  const float* gain;    // (antennas, slots)
};

// By antenna and half, what `channel` makes of `symbols`; or `samples` less that, if given.
void shape(const Grid& grid, const Channel& channel, const Sample* symbols, const Sample* samples,
           Sample* out);

// By frequency, the density of random symbols behind `paths`.
void signal_density(const Grid& grid, const Sample* paths, float* out);

// What the paths of one frame are fitted to. Arrays have the antennas first.
struct Sounding {
  size_t antennas;
  const Sample* clean;    // by half
  const Sample* paths;    // so far
  const Sample* model;    // by half, from those and any symbols in the guards too
  const float* gain;      // by slot
  const float* colour;    // by frequency
  const double* noise;    // one each
  const Sample* symbols;  // by symbol, for all antennas
  double doubt;           // the sum of their variances
};

void fit_paths(const Grid& grid, const Sounding& sounding, Sample* paths);

// `paths` through a pulse, at `fine` times their rate. `pulse` holds every lag between those.
void profile(const Sample* paths, const float* pulse, size_t fine, Sample* out);

// The two of `count` matches that explain most together, one within `near` of `peak`. `overlaps`
// is by lag from 1 - count on, and `apart` is the least lag.
void strongest_pair(const Sample* matches, size_t count, const float* overlaps, size_t peak,
                    size_t near, size_t apart, int64_t* pair);

// branches-inl.h

// One frame. Arrays have the antennas first.
struct Reception {
  const Sample* samples;  // by half
  const Sample* tones;    // by half
  const float* colour;    // by frequency
  const double* noise;    // one each
};

struct Branches {
  Sample* samples;  // (antennas, slots)
  float* snr;       // (antennas, slots)
  Sample* guards;   // by symbol
  double* leak;
  double* coupling;
};

void equalise(const Grid& grid, const Reception& reception, const Channel& channel,
              const Sample* prior, double doubt, const Branches& out);

// interference-inl.h

struct Interference {
  Sample* tones;  // by half
  Sample* rest;   // by half
  float* colour;  // by frequency
  double* power;
  double* frequency;
  double* depth;
  double* passed;
  bool* is_band;
};

// What was taken out of the signal, and a tone may not have had.
struct Derotation {
  const float* phase;  // by slot, or null
  double bend;         // radians per symbol^2
};

// `window` is by half.
void find_interference(const Grid& grid, const Sample* residual, const float* window,
                       const float* floor, const Derotation& taken, const Interference& out);

// In `count` values a symbol apart. Returns its cycles per symbol.
double strongest_tone(const Grid& grid, const Sample* values, size_t count, Sample* tone);

void density(const Grid& grid, const Sample* halves, const float* window, double smoothing,
             float* out);

// phase_track-inl.h

// Returns the one of `reaches`, longest first, that predicts `products` best.
int32_t track_phase(const Sample* products, size_t count, const int32_t* reaches, size_t trials,
                    double noise, double shorter_nats, float* phase);

// envelope-inl.h

// Rows of `blocks` values, `width` apart and padded with zeros to whole vectors.
struct Curves {
  size_t blocks, width, order_count;
  const int32_t* orders;
  const float* scale;        // one row
  const float* basis;        // a row for each term
  const float* after_basis;  // likewise: its match with a step at each block
  const float* rarity;       // a row for each order: 1 over the energy of a step that it leaves
  const double* order_nats;
  const double* step_nats;  // by order
  double least_misfit;
  size_t most_steps, step_spacing;
};

struct Envelope {
  float* smooth;
  bool* is_moving;
  int64_t* places;  // (kMostSteps)
  double* sizes;    // (kMostSteps)
};

void fit_envelope(const Curves& curves, const float* readings, const Envelope& out);

// refinement-inl.h

// Arrays by slot.
struct Comparison {
  const Sample* clean;
  const Sample* model;  // by half
  const float* gain;
  const float* phase;
  const float* carrier;
  const float* steps;
  const float* variance;
};

// Sums over the slots, of what the model leaves.
struct Residue {
  float dc_re, dc_im;        // its mean, before the carrier and the steps were taken out
  float image_re, image_im;  // its match with the signal's mirror image
  float energy;              // of the signal
  float late, late_ramp;     // the timing error in symbols, and that times the slot
};

// `amplitudes`, by slot, is what each says of the gain, its steps included.
void compare(const Grid& grid, const Comparison& comparison, Residue* residue, float* amplitudes);

// gain_steps-inl.h

// The kCompared slots around a step. Arrays have a value for each unless said.
struct Step {
  const Sample* raw;  // `count` samples, with this step still in them
  size_t count;
  const float* table;  // the matched filter, (phases + 1, taps)
  size_t phases, taps;
  const double* times;   // of the slots, in `raw`
  const Sample* back;    // takes the filter's output to the units of `wanted`
  const Sample* wanted;  // the model of that
  const Sample* pull;    // moves a symbol's estimate from `decided`,
  const Sample* lever;   // and so does this times the residual
  const Sample* decided;
  const float* snr;  // of that estimate, and 0 for a known symbol
  double noise, gain, period;
};

// The likeliest first sample at the new gain, from `first` to before `end`.
size_t place_step(const Step& step, size_t first, size_t end, const Sample* points,
                  size_t point_count);

}  // namespace phasenoise::equalisation
