// The engine that follows phases, frequencies and gains. docs/tracking.md gives the method.
#pragma once

#include <optional>

#include "detection/receiver.h"

namespace phasenoise {

// A phase's increment from one slot to the next.
struct Diffusion {
  double mean_cosine = 1;
  double gaussianity = 1;  // of its tails: 1 if Gaussian, 0 if von Mises
  double jump = 0;         // the chance of a step to anywhere, which stands for heavy tails
};

// Frames of a link, which states their levels and their phase noise.
struct TrackJob {
  size_t frames, slots;
  int64_t first_slot;  // 0 for the one after the pilot
  SampleView pilots, data;
  const uint8_t* is_pilot;  // null, or (slots): which of `data` carry pilots after all

  Diffusion common;                 // of the phase that all antennas see
  std::vector<Diffusion> relative;  // per oscillator, on top of that

  bool smooth;
  bool continuous;      // each frame goes on from the one before
  bool has_next_pilot;  // `pilots` has one more frame than `data`

  // The stream is cut into stretches of frames, which run side by side. The filter of each but the
  // first sets out `lead` frames early, which is at most a stretch.
  size_t stretch, lead;
  size_t first_frame;  // in the stream

  float* carry;      // (2, carry_size): the beliefs of the even and the odd stretch under way
  uint8_t* indices;  // (frames, slots)
  float* llrs;       // null or (frames, slots, bits)
};

size_t carry_size(const Receiver& receiver);

// Returns how often an antenna was left out for a sample that is not finite, or is absurdly large.
int64_t track(const Receiver& receiver, const TrackJob& job);

// How an oscillator moves, in radians and slots.
struct Motion {
  float spread;            // the variance of the phase's step
  float frequency_doubt;   // the variance of the frequency in the first slot
  float frequency_spread;  // the variance of the frequency's step
  float frequency;         // its mean in the first slot
};

// How well the model fits each slot: (runs, end - first) unless said.
struct Diagnostics {
  Sample* sent;      // the posterior mean of the symbol, turned by the common phase
  float* energy;     // the posterior mean of its squared size
  float* lock;       // how much of the slot's log-likelihood comes from knowing the common phase
  double* evidence;  // (runs): the log-likelihood of all those slots, up to a constant
};

// Stretches of real signal, whose levels and motion were estimated and differ from one to the next.
// The receiver has unit gains on a constant channel. Several runs may try the same stretch.
struct FollowJob {
  size_t runs, slots;
  const int32_t*
      which;  // (runs): the rows to work on, of all the arrays that have one for each run
  const int32_t* stretch_of_run;
  SampleView samples;   // (stretches, slots, antennas)
  const Sample* scale;  // (stretches, antennas): what brings them to unit gain
  const float* snr;     // as `samples`, with `snr_strides`; 0 where there is no sample
  ptrdiff_t snr_strides[3];
  SampleView known;       // (stretches, slots, 1): the symbols that are known, and 0 elsewhere
  const Motion* motions;  // (runs, oscillators)

  size_t symmetry;    // phases a whole turn over this apart count as one
  size_t most_modes;  // of the common phase; 0 for the unimodal filter
  // That one doubts a run once a decision rests on a common phase of more variance, or the two
  // sides of a slot differ by an angle of a larger tangent. It then gives up unless it `insists`.
  double safe_variance, safe_angle;
  bool insists;
  bool is_wary;  // of spikes and of jumps of the phase; if not, only a known symbol shows a jump
  size_t first, end;  // the slots to give results for
  size_t block, lag;  // each `block` of them is smoothed from `lag` slots after it; 0 is causal

  uint8_t* is_doubtful;  // (runs)
  uint8_t* indices;      // (runs, end - first)
  Sample* symbols;  // null or the same: the antennas combined, turned back as the other slots say
  std::optional<Diagnostics> diagnostics;
  float* posteriors;  // null or (runs, end - first, points)
  float* llrs;        // null or (runs, end - first, bits)
  float* misfit;  // null or (runs, antennas): the mean of |sample - prediction|^2 over those slots
  float* frequency;  // (runs, oscillators): radians per slot, as slots up to `end` give it
};

void follow(const Receiver& receiver, const FollowJob& job);

}  // namespace phasenoise
