// Samples turned on their side: a row holds one antenna, and each lane of it one frame.
#if defined(PHASENOISE_DETECTION_ROWS_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef PHASENOISE_DETECTION_ROWS_INL_H
#undef PHASENOISE_DETECTION_ROWS_INL_H
#else
#define PHASENOISE_DETECTION_ROWS_INL_H
#endif

#include <algorithm>
#include <vector>

#include "detection/receiver.h"
#include "simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace phasenoise::HWY_NAMESPACE {

constexpr size_t kFloatStep = hn::MaxLanes(FloatTag());

struct alignas(64) Row {
  template <class V = Floats>
  V get(size_t lane) const {
    return LoadFloats<V>(values + lane);
  }
  void set(size_t lane, Floats value) { StoreTo(values + lane, value); }

  float values[kLanes];
};

struct ComplexRow {
  template <class V = Floats>
  Complex<V> get(size_t lane) const {
    return {re.get<V>(lane), im.get<V>(lane)};
  }
  void set(size_t lane, Complex<Floats> value) {
    re.set(lane, value.re);
    im.set(lane, value.im);
  }

  Row re, im;
};

// A complex value with a weight that is zero where there is nothing to go by.
struct WeightedRow : ComplexRow {
  Row weight;
};

// Reads one slot of up to kFrames frames and scales it to unit noise. A sample that is not finite
// becomes zero with weight 0; the others have weight 1.
template <size_t kFrames = kLanes>
void ReadSlot(const Receiver& receiver, const SampleView& samples, size_t first_frame,
                     size_t frames, size_t slot, WeightedRow* HWY_RESTRICT rows) {
  const size_t antennas = receiver.antennas();
  const ptrdiff_t stride = samples.antenna_stride;
  const Sample* from[kFrames];
  for (size_t lane = 0; lane < kFrames; ++lane) {
    from[lane] = samples.at(first_frame + std::min(lane, frames - 1), slot);
  }
  // Two passes, as a vector load straight after scalar stores would stall.
  for (size_t m = 0; m < antennas; ++m) {
    char* to = reinterpret_cast<char*>(&rows[m]);
    const ptrdiff_t offset = static_cast<ptrdiff_t>(m) * stride;
#pragma GCC unroll 16
    for (size_t lane = 0; lane < kFrames; ++lane) {
      __builtin_memcpy(to + lane * sizeof(Sample), from[lane] + offset, sizeof(Sample));
    }
  }
  for (size_t m = 0; m < antennas; ++m) {
    float pairs[2 * kLanes];
    __builtin_memcpy(pairs, &rows[m], sizeof(pairs));
    for (size_t lane = 0; lane < frames; lane += kFloatStep) {
      Complex<Floats> value;
      hn::LoadInterleaved2(FloatTag(), pairs + 2 * lane, value.re, value.im);
      value = value * hn::Set(FloatTag(), receiver.whitening[m]);
      const auto finite = hn::And(hn::IsFinite(value.re), hn::IsFinite(value.im));
      rows[m].set(lane,
                  {hn::IfThenElseZero(finite, value.re), hn::IfThenElseZero(finite, value.im)});
      rows[m].weight.set(lane, hn::IfThenElseZero(finite, Splat<Floats>(1)));
    }
  }
}

}  // namespace phasenoise::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
