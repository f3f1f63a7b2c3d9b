// Samples turned on their side: a row holds one antenna, and each lane of it one frame.
#if defined(PHASENOISE_DETECTION_ROWS_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef PHASENOISE_DETECTION_ROWS_INL_H
#undef PHASENOISE_DETECTION_ROWS_INL_H
#else
#define PHASENOISE_DETECTION_ROWS_INL_H
#endif

#include <algorithm>
#include <cstring>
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

// Scales a sample to unit noise. One that is not finite becomes zero, with weight 0 in place of 1.
HWY_INLINE hn::Mask<FloatTag> Whiten(Complex<Floats> value, float whitening, size_t lane,
                                     WeightedRow& row) {
  value = value * hn::Set(FloatTag(), whitening);
  const auto finite = (value.re - value.re) == (value.im - value.im);
  row.set(lane, {hn::IfThenElseZero(finite, value.re), hn::IfThenElseZero(finite, value.im)});
  row.weight.set(lane, hn::IfThenElseZero(finite, Splat<Floats>(1)));
  return finite;
}

// Reads one slot of up to kFrames frames; further lanes repeat the last. Returns whether all the
// samples were finite.
template <size_t kFrames = kLanes>
bool ReadSlot(const Receiver& receiver, const SampleView& samples, size_t first_frame,
              size_t frames, size_t slot, WeightedRow* HWY_RESTRICT rows) {
  const FloatTag d;
  const size_t antennas = receiver.antennas();
  const float* whitening = receiver.whitening.data();
  const Sample* from[kFrames];
  for (size_t lane = 0; lane < kFrames; ++lane) {
    from[lane] = samples.at(first_frame + std::min(lane, frames - 1), slot);
  }
  auto finite = hn::FirstN(d, kFloatStep);
  size_t done = 0;
#if HWY_TARGET != HWY_SCALAR
  // Square tiles of frames by floats are transposed in registers.
  constexpr size_t kTile = kFloatStep / 2;
  for (; samples.antenna_stride == 1 && done + kTile <= antennas; done += kTile) {
    for (size_t lane = 0; lane < frames; lane += kFloatStep) {
      Floats tile[kFloatStep], next[kFloatStep];
#pragma GCC unroll 16
      for (size_t k = 0; k < kFloatStep; ++k) {
        tile[k] = hn::LoadU(d, reinterpret_cast<const float*>(from[lane + k] + done));
      }
#pragma GCC unroll 4
      for (size_t width = kFloatStep; width > 1; width /= 2) {
#pragma GCC unroll 8
        for (size_t k = 0; k < kTile; ++k) {
          next[k] = hn::ConcatEven(d, tile[2 * k + 1], tile[2 * k]);
          next[kTile + k] = hn::ConcatOdd(d, tile[2 * k + 1], tile[2 * k]);
        }
#pragma GCC unroll 16
        for (size_t k = 0; k < kFloatStep; ++k) tile[k] = next[k];
      }
#pragma GCC unroll 8
      for (size_t k = 0; k < kTile; ++k) {
        const Complex<Floats> value{tile[2 * k], tile[2 * k + 1]};
        finite = hn::And(finite, Whiten(value, whitening[done + k], lane, rows[done + k]));
      }
    }
  }
#endif
  // The rest takes two passes, as a vector load straight after scalar stores would stall.
  for (size_t m = done; m < antennas; ++m) {
    char* to = reinterpret_cast<char*>(&rows[m]);
    const ptrdiff_t offset = static_cast<ptrdiff_t>(m) * samples.antenna_stride;
#pragma GCC unroll 16
    for (size_t lane = 0; lane < kFrames; ++lane) {
      std::memcpy(to + lane * sizeof(Sample), from[lane] + offset, sizeof(Sample));
    }
  }
  for (size_t m = done; m < antennas; ++m) {
    float pairs[2 * kFrames];
    std::memcpy(pairs, &rows[m], sizeof(pairs));
    for (size_t lane = 0; lane < frames; lane += kFloatStep) {
      Complex<Floats> value;
      hn::LoadInterleaved2(d, pairs + 2 * lane, value.re, value.im);
      finite = hn::And(finite, Whiten(value, whitening[m], lane, rows[m]));
    }
  }
  return hn::AllTrue(d, finite);
}

}  // namespace phasenoise::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
