// The two rules that need no law: the sum of cosines, and the linear combiner.
#if defined(PHASENOISE_DETECTION_HEURISTICS_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef PHASENOISE_DETECTION_HEURISTICS_INL_H
#undef PHASENOISE_DETECTION_HEURISTICS_INL_H
#else
#define PHASENOISE_DETECTION_HEURISTICS_INL_H
#endif

#include "detection/likelihood-inl.h"

HWY_BEFORE_NAMESPACE();
namespace phasenoise::HWY_NAMESPACE {

// Index of the point nearest to sum(conj(x) y) / sum(|x|^2).
inline Floats DecideLinear(const Slot& slot, size_t lane) {
  const Receiver& receiver = slot.receiver;
  auto sum = ComplexZero<Floats>();
  Floats energy = Splat<Floats>(0);
  for (size_t m = 0; m < receiver.antennas(); ++m) {
    const auto pilot = slot.reference[m].get(lane) * slot.data[m].weight.get(lane);
    sum = sum + ConjTimes(pilot, slot.data[m].get(lane));
    energy = energy + Norm(pilot);
  }
  Floats best = Splat<Floats>(-INFINITY), index = Splat<Floats>(0);
  for (const Receiver::Ring& ring : receiver.rings) {
    const Floats cost = energy * (receiver.rings.size() > 1 ? ring.radius * ring.radius / 2 : 0);
    for (int32_t p : ring.points) {
      const Floats score = Dot(sum, SplatComplex<Floats>(receiver.points[p])) - cost;
      index = hn::IfThenElse(score > best, Splat<Floats>(p), index);
      best = hn::Max(best, score);
    }
  }
  return index;
}

// Index of the point with the largest sum over oscillators of cos(psi - arg s), on the ring
// nearest to |y| / |x|, which is free of error at high SNR.
inline Floats DecideHighSnr(const Slot& slot, size_t lane) {
  const Receiver& receiver = slot.receiver;
  auto directions = ComplexZero<Floats>();
  Floats pilot_energy = Splat<Floats>(1e-30), data_energy = Splat<Floats>(0);
  for (const Receiver::Oscillator& oscillator : receiver.oscillators) {
    auto sum = ComplexZero<Floats>();
    for (int32_t m : oscillator.antennas) {
      const auto pilot = slot.reference[m].get(lane) * slot.data[m].weight.get(lane);
      const auto data = slot.data[m].get(lane) * slot.reference[m].weight.get(lane);
      sum = sum + ConjTimes(pilot, data);
      pilot_energy = pilot_energy + Norm(pilot);
      data_energy = data_energy + Norm(data);
    }
    directions = directions + sum * (1.0 / hn::Sqrt(Norm(sum) + 1e-36));
  }
  const Floats amplitude = hn::Sqrt(data_energy / pilot_energy);
  Floats nearest = Splat<Floats>(INFINITY), index = Splat<Floats>(0);
  for (const Receiver::Ring& ring : receiver.rings) {
    Floats best = Splat<Floats>(-INFINITY), ring_index = Splat<Floats>(ring.points[0]);
    for (int32_t p : ring.points) {
      const Floats score = Dot(directions, SplatComplex<Floats>(receiver.directions[p]));
      ring_index = hn::IfThenElse(score > best, Splat<Floats>(p), ring_index);
      best = hn::Max(best, score);
    }
    const Floats distance = hn::Abs(AtMost(amplitude, 1e3) - ring.radius);
    index = hn::IfThenElse(distance < nearest, ring_index, index);
    nearest = hn::Min(nearest, distance);
  }
  return index;
}

}  // namespace phasenoise::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
