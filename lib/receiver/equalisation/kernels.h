// Inner loops of the equaliser, each for one antenna in one frame unless said. The Python modules
// of the same names say what they are for. bindings.cc checks every size before calling them.
#pragma once

#include <algorithm>
#include <complex>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "receiver/equalisation/fft.h"
#include "receiver/kernels.h"

namespace phasenoise::equalisation {

using Sample = std::complex<float>;

constexpr size_t kGuard = 64;  // symbols on each side, for the echoes and the equaliser's own reach
constexpr size_t kReach = 18;  // symbols: echoes 8 before and after the main path may be strongest
constexpr size_t kSteps = 4;   // paths per symbol; two neighbours stand for any delay to -40 dB
constexpr size_t kDelays = 2 * kReach * kSteps + 1;
constexpr size_t kMostSteps = 4;  // of the gain in a stretch
constexpr size_t kBlock = 4;      // symbols in each reading of the gain
constexpr size_t kPieces = 16;    // of a stretch, whose frequencies show a ramp
constexpr size_t kCompared = 16;  // symbols at a step: all that are searched, and the pulse's tails
constexpr size_t kPadding = 16;   // values in the widest vector
constexpr size_t kFrameBlock = receiver::kFitBlock;
// Of an antenna's power; the pulse's own truncation leaves as much.
constexpr double kLeastNoise = 2e-5;

// Arrays "by slot" have `slots` values, those "by symbol" `length`, and those "by half" and
// "by frequency" twice that.
struct Grid {
  size_t slots, length;
  std::vector<float> frequency, pulse, band, taper, inner_taper;
  Fft by_symbol, by_half;

  size_t halves() const { return 2 * length; }
  size_t blocks() const { return slots / kBlock; }
  size_t pieces() const { return std::min(kPieces, slots / 2); }
};

// What is believed of one antenna. An array of them is a frame.
struct Channel {
  const Sample* paths;  // (kDelays)
  const float* gain;    // by slot
  double noise;
};

// As in interference.py.
struct Interference {
  const Sample *tones, *rest;  // by half
  const Sample* slots;         // their sum, by slot
  const float* colour;         // by frequency
};

// The same to be written, with the rest of its fields.
struct Found {
  Sample *tones, *rest, *slots;
  float* colour;
  double *power, *frequency, *depth;
  bool* is_band;
};

// Radians at slot k: offset + rate k + bend k^2.
struct Carrier {
  double offset, rate, bend;
};

// grid-inl.h

// out = in exp(j radians), of `count` values.
void turn(const Sample* in, const float* radians, size_t count, Sample* out);

// The first `count` halves times `factor`, limited to `largest` and tapered, and then zeros.
// `phase`, by slot, is taken out unless it is null.
void taper(const Grid& grid, const Sample* in, size_t count, Sample factor, float largest,
           const float* phase, Sample* out);

// `values` of `count` blocks, by slot: straight between them, and no lower than `least`.
void by_slot(const float* values, size_t count, size_t slots, float least, float* out);

// echoes-inl.h

// By antenna and half, what `paths`, (antennas, kDelays), make of `symbols`, by symbol.
void shape(const Grid& grid, const Sample* symbols, const Sample* paths, size_t antennas,
           Sample* out);

// One antenna, sampled anew since the interference was found.
struct Resampled {
  Channel channel;
  const Sample* samples;  // by half
  Interference stray;
  const float* turn;    // by slot, the radians that bring `stray` to the phase of `samples`
  const Sample* model;  // by half, the shape of all symbols behind the paths that were believed
  float level;          // what those paths and `model` lack
};

// `symbols` are by symbol, and `doubt` is the sum of their variances.
void fit_paths(const Grid& grid, const std::vector<Resampled>& antennas, const Sample* symbols,
               double doubt, Sample* paths);

// `paths` through a pulse, at `fine` times their rate. `pulse` holds every lag between those.
void profile(const Sample* paths, const float* pulse, size_t fine, Sample* out);

// The two of `count` matches that explain most together, one within `near` of `peak`. `overlaps`
// is by lag from 1 - count on, and `apart` is the least lag.
void strongest_pair(const Sample* matches, size_t count, const float* overlaps, size_t peak,
                    size_t near, size_t apart, int64_t* pair);

// branches-inl.h

struct Reception {
  Channel channel;
  const Sample* samples;  // by half
  Interference stray;
  const float* phase;  // by slot, to take out of both; or null
};

// Of one frame, as in branches.py.
struct Branches {
  Sample* samples;  // (antennas, slots)
  float* snr;       // (antennas, slots)
  double* mean_snr;
  Sample* output;  // by slot
  float* total;    // by slot
  double *leak, *coupling;
  Sample* guards;  // by symbol
};

void equalise(const Grid& grid, const std::vector<Reception>& antennas, const Sample* prior,
              double doubt, const Branches& out);

// interference-inl.h

// In `count` values a symbol apart. Returns its cycles per symbol, and sets its share of the power.
double strongest_tone(const Grid& grid, const Sample* values, size_t count, double* share);

// opening-inl.h

// What stands out of the spectrum of `samples`, if they may be jammed, and is there in the first
// `lead` slots too. It must stand out of a `preamble` of so many slots as well, unless that is 0.
// `powers`, (2, blocks), are those with and without it.
void separate(const Grid& grid, const Sample* samples, bool is_jammed, size_t lead, size_t preamble,
              const Found& out, float* powers);

// The means of x^2, |x|^2 and |x|^4 over the slots, with the carrier put back and times `weights`.
void fourth_moments(const Grid& grid, const Sample* samples, const Carrier& carrier,
                    const float* weights, Sample* moments);

// As in phase_track.py.
struct Track {
  float* phase;  // by slot
  int32_t* reach;
  double* spread;
};

struct LeadFit {
  Sample* paths;
  Track track;
  double* noise;
};

// `antennas` and `out` are on the `whole` grid, and the lead's `symbols` on their own.
void fit_lead(const Grid& whole, const Grid& grid, const std::vector<Reception>& antennas,
              const Sample* symbols, const std::vector<LeadFit>& out);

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

// Arrays by slot unless said.
struct Comparison {
  const Sample* received;
  const Sample* stray;
  const float* taken;   // the radians that those two are without
  const Sample* model;  // by half
  const float* gain;
  const float* variance;
  double noise, energy;
  bool may_be_guided;  // by a tone
  Carrier carrier;
  const double *step_slots, *step_gains;  // (kMostSteps)
};

// As in refinement.py.
struct Residue {
  Track track;
  Sample *dc, *image;
  double* energy;
  double* lateness;   // (2)
  float* amplitudes;  // (blocks)
  double* pieces;
};

void compare(const Grid& grid, const Comparison& comparison, const Residue& out);

// `phase` plus `carrier`, less its straight line under the weights of `gain`. Returns the slope.
double straighten(size_t slots, const float* phase, const Carrier& carrier, const float* gain,
                  float* out);

// One antenna whose paths were fitted anew.
struct Refitted {
  Channel channel;
  const Sample* samples;  // by half
  const Sample* stray;    // by slot, as it was found before
  const float* turn;      // as in Resampled
  const float* phase;     // by slot, that was taken out of `samples`
  double bend;            // likewise, in radians per symbol^2
};

// The interference in what `symbols`, by symbol, leave, and the power of the rest. `variance` is
// that of the symbols.
void find_leftovers(const Grid& grid, const std::vector<Refitted>& antennas, const Sample* symbols,
                    double variance, const std::vector<Found>& out, double* noise);

// gain_steps-inl.h

// The samples around a step, with that one still in them.
struct Step {
  const Sample* raw;
  size_t count;
  Sample factor;         // brings their filter's output to the units of the model
  int64_t first;         // of the slots that are compared
  double start, period;  // the time of that slot, in `raw`
  double place, reach, gain;
};

// What else is known of its antenna and its frame. Arrays are by slot unless said.
struct Surroundings {
  Resampled antenna;  // with no `samples`
  const float* phase;
  const Sample* branch;
  const float* snr;
  const Sample* output;  // of all branches
  const float* total;    // its SNR
  const Sample* mean;
  const Sample* known;
};

// The likeliest first sample at the new gain.
size_t place_step(const Grid& grid, const receiver::Pulse& pulse, const Step& step,
                  const Surroundings& around, const std::vector<Sample>& points);

// flattening-inl.h

// One antenna of a whole frame. Arrays are by slot.
struct Branch {
  const Sample* samples;
  const float *snr, *wander;
  double mean_snr, amplitude, noise;
  const Sample *output, *symbols;  // of all antennas
  const float* reliability;
};

// `power` and `residual` are for each kFrameBlock slots, the last of which may be fewer.
void flatten(const Branch& branch, size_t slots, Sample* samples, float* power, float* residual);

}  // namespace phasenoise::equalisation
