// The detectors of the paper, which decide one slot at a time.
#pragma once

#include "detection/receiver.h"

namespace phasenoise {

enum class Rule { kMl, kFeedback, kGenie, kHighSnr, kLinear };

// The same run of data slots in each of several frames.
struct Job {
  Rule rule;
  size_t frames, slots;
  int64_t first_slot;  // 0 for the one after the pilot
  SampleView pilots, data;
  const uint8_t* sent;  // for the genie: (frames, slots)
  const float* phases;  // for the genie: (frames, 1 + slots, oscillators), from the slot before
  const float* pilot_weights;  // null, or (frames, antennas): the energy summed in each pilot
  float* carry;      // (antennas, 3): the reference and its weight, of a frame left unfinished
  uint8_t* indices;  // (frames, slots)
  float* llrs;       // null or (frames, slots, bits)
  bool threaded;     // several cores may share the frames
};

struct Tally {
  int64_t dropped = 0;     // antennas left out of a decision for a sample that is not finite
  int64_t unsettled = 0;   // symbols that their first tier left to the next
  int64_t integrated = 0;  // likelihoods that the bounds could not stand in for
};

Tally detect(const Receiver& receiver, const Job& job);

// The bounds behind `detect`, laid open for tests.
enum class Probe { kValueInFloat, kValueInDouble, kSlope, kSlopeOfProduct, kEnvelope };

// Lower and upper bounds on log_phase_integral, or on its slope against cos zeta. The envelope
// has no lower bound. kSlopeOfProduct is for a von Mises law and a sharp reference.
std::pair<double, double> probe(Probe what, const AccumulatedLaw& law, double a, double b,
                                double zeta);

}  // namespace phasenoise
