// Inner loops of the burst receiver. bindings.cc checks every size before calling them.
#pragma once

#include <complex>
#include <cstddef>
#include <cstdint>

namespace phasenoise::receiver {

using Complex = std::complex<float>;

constexpr size_t kMaxLanes = 16;            // tap counts are multiples of this
constexpr size_t kFitBlock = 16;            // symbols in each local mean of `fit`
constexpr float kLargest = 1e12f;           // sums of squares of anything larger overflow
constexpr float kLeastUnexplained = 1e-4f;  // of the energy; single precision resolves no less

// One antenna's samples. Those outside [0, length) count as zero.
struct Signal {
  const float* re;
  const float* im;
  int64_t length;
};

// Copies `samples`, (count, antennas), to `planes`, (antennas, 2, capacity). Those that are not
// finite, or are over kLargest, become zero and are counted in `unusable`, (antennas).
void split_planes(const Complex* samples, size_t count, size_t antennas, float* planes,
                  size_t capacity, int64_t* unusable);

// The bins of a block's transform that are to go, with the frequencies halfway to their neighbours.
struct Notch {
  const bool* bins;
  const float* taper;  // whose squares, half a block apart, add up to 1
  size_t size;         // of a block, which is even and no longer than the signal
};

// The signal without what a notch holds, and sums over its first `parts`, of whole vectors each.
struct Excised {
  float *re, *im;  // numbered like the signal
  size_t parts, part_length;
  float* match;   // of the signal less its DC with what was removed
  float* energy;  // of the signal less its DC
};

void excise(const Signal& signal, const Notch& notch, int64_t start, int64_t stop,
            const Excised& out);

// A polyphase filter: row p serves a time p / phases past a sample, for p = 0 ... phases.
struct Pulse {
  const float* table;
  size_t phases;
  size_t taps;
};

// Where to sample a signal, and what to take out of it first.
struct Grid {
  double start;      // samples
  double period;     // samples
  double frequency;  // cycles per sample, with phase zero at `start`
  Complex dc;
};

// What a radio did to a signal, to be undone after the DC and in this order.
struct Distortion {
  Complex image;        // the signal's conjugate times this is taken away
  const double* steps;  // (step_count, 2): samples after `Grid::start`, and the factor on the gain
  size_t step_count;
  double ramp;  // cycles per sample^2, from `Grid::start` on
};

void resample(const Signal& signal, const Pulse& pulse, const Grid& grid,
              const Distortion& distortion, size_t count, Complex* out);

// What `correlate` tries at each position. Frequencies are in cycles per symbol.
struct Search {
  double samples_per_symbol;
  size_t steps;  // positions per symbol
  const double* bands;
  size_t band_count;
  size_t side_bins;  // on each side of a band's centre
  double bin_width;
  size_t segment;  // symbols summed before the bins are told apart
  size_t pieces;   // parts of the pattern whose phases may differ
};

struct Matches {
  float* share;  // of the energy that the pattern explains, at the best frequency
  float* frequency;
  float* power;
};

void correlate(const Signal& signal, const Pulse& pulse, const Search& search, double start,
               const Complex* pattern, size_t pattern_length, size_t count, const Matches& out);

// `Matches::share` of several antennas.
struct Shares {
  const float* values;
  size_t antennas, stride;
};

struct Pooling {
  size_t skew;     // positions on each side, of which an antenna offers its best
  double freedom;  // the evidence is -freedom ln(1 - share)
  float silent;    // what an antenna without any counts for
};

// For `count` positions from `skew` on: the evidence of all antennas, and as `rank` the same plus
// that of the strongest at the very position.
void pool(const Shares& shares, const Pooling& pooling, size_t count, float* pooled, float* rank);

// The evidence that the coherence `seen` over `length` symbols is the `expected` one and not 0.
// It is the law of a sample coherence, with a Bessel function for its Legendre polynomial.
void coherence_nats(const float* seen, const float* expected, size_t count, double length,
                    float* nats);

// A frame at one sample per symbol, and what is known of it.
struct Frame {
  const Complex* samples;  // (antennas, slots)
  size_t antennas;
  size_t slots;
};

// What `fit` compares a frame with. Arrays by antenna unless said.
struct Model {
  const Complex* symbols;  // (slots)
  const float* slope;      // of the overall pulse, 1 ... slope_count symbols after its peak
  size_t slope_count;
  const double* spin;     // radians per symbol left in the samples
  const double* dc_spin;  // radians per symbol at which DC turns
  const int32_t* reach;   // symbols on each side that give a sample's phase
};

// One antenna against the model, once its phase is aligned.
struct Fitted {
  float amplitude;
  float noise;         // twice the variance along the symbols, which phase errors hardly touch
  float dc_re, dc_im;  // as it appears in the first slot
  float image_re, image_im;  // the residual's match with the mirror image of the symbols
  float late, late_ramp;     // sums of the timing error times its information, and times the slot
};

struct Fit {
  Fitted* antennas;
  Complex* steady;     // (antennas, slots): the samples without their spin
  Complex* combined;   // (slots): aligned samples, summed with weights amplitude / noise
  float* information;  // (3): timing information summed with weights 1, slot and slot^2
  float* power;        // (antennas, blocks): mean over each kFitBlock slots
  float* residual;     // (antennas, blocks): likewise, of what the model leaves unexplained
};

void fit(const Frame& frame, const Model& model, const Fit& out);

}  // namespace phasenoise::receiver
