// Samples turned on their side: a row holds one antenna, and each lane of it one frame.
#if defined(PHASENOISE_DETECTION_ROWS_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef PHASENOISE_DETECTION_ROWS_INL_H
#undef PHASENOISE_DETECTION_ROWS_INL_H
#else
#define PHASENOISE_DETECTION_ROWS_INL_H
#endif

#include <algorithm>
#include <cstring>
#include <numeric>
#include <vector>

#include "detection/receiver.h"
#include "support/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace phasenoise::HWY_NAMESPACE {

constexpr size_t kFloatStep = hn::MaxLanes(FloatTag());

struct alignas(64) Row {
  template <class V = Floats>
  V get(size_t lane) const {
    return LoadFloats<V>(values + lane);
  }
  void set(size_t lane, Floats value) { StoreTo(values + lane, value); }
  // One term of a sum, whose first finds the row unset.
  void add(size_t lane, Floats value, bool first) { set(lane, first ? value : get(lane) + value); }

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
  void add(size_t lane, Complex<Floats> value, bool first) {
    set(lane, first ? value : get(lane) + value);
  }

  Row re, im;
};

// A complex value with a weight that is zero where there is nothing to go by.
struct WeightedRow : ComplexRow {
  Row weight;
};

// Scales a sample to unit noise. `poison` is not finite once a sample is not.
HWY_INLINE void Whiten(Complex<Floats> value, float whitening, size_t lane, ComplexRow& row,
                       Floats& poison) {
  value = value * hn::Set(FloatTag(), whitening);
  row.set(lane, value);
  poison = poison + (value.re + value.im);
}

// Turns each sample that is not finite into zero, with weight 0.
HWY_NOINLINE inline void DropNonFinite(size_t antennas, size_t frames, WeightedRow* rows) {
  for (WeightedRow* row = rows; row < rows + antennas; ++row) {
    for (size_t lane = 0; lane < frames; lane += kFloatStep) {
      const Complex<Floats> value = row->get(lane);
      const auto finite = hn::And(hn::IsFinite(value.re), hn::IsFinite(value.im));
      row->set(lane, {hn::IfThenElseZero(finite, value.re), hn::IfThenElseZero(finite, value.im)});
      row->weight.set(lane, hn::IfThenElseZero(finite, Splat<Floats>(1)));
    }
  }
}

// Asks for the sample `ahead` of `at`, which need not exist.
HWY_INLINE void Prefetch(const Sample* at, ptrdiff_t ahead) {
  const uintptr_t address = reinterpret_cast<uintptr_t>(at) + ahead * sizeof(Sample);
  __builtin_prefetch(reinterpret_cast<const void*>(address));
}

#if HWY_TARGET != HWY_SCALAR
// Two adjacent samples from each of frames[0], frames[4] and so on.
template <class D>
HWY_INLINE hn::Vec<D> LoadPairs(D d, const Sample* const* frames, size_t first) {
  if constexpr (hn::MaxLanes(D()) == 4) {
    return hn::LoadU(d, reinterpret_cast<const float*>(frames[0] + first));
  } else {
    constexpr hn::Half<D> half;
    return hn::Combine(d, LoadPairs(half, frames + hn::MaxLanes(half), first),
                       LoadPairs(half, frames, first));
  }
}

// Transposes two adjacent antennas of a vector of frames. The loads do the part that crosses blocks
// of 128 bits, which is slow in registers.
HWY_INLINE void ReadPair(const Sample* const* frames, size_t first, const float* whitening,
                         size_t lane, WeightedRow* rows, Floats& poison) {
  const FloatTag d;
  const Floats v0 = LoadPairs(d, frames, first), v1 = LoadPairs(d, frames + 1, first);
  const Floats v2 = LoadPairs(d, frames + 2, first), v3 = LoadPairs(d, frames + 3, first);
  const auto store = [&](size_t m, Floats even, Floats odd) HWY_ATTR {
    const Complex<Floats> value{hn::InterleaveLower(d, even, odd),
                                hn::InterleaveUpper(d, even, odd)};
    Whiten(value, whitening[m], lane, rows[m], poison);
  };
  store(first, hn::InterleaveLower(d, v0, v2), hn::InterleaveLower(d, v1, v3));
  store(first + 1, hn::InterleaveUpper(d, v0, v2), hn::InterleaveUpper(d, v1, v3));
}
#endif

// Which frame each lane holds. Lanes past `count` repeat the last.
struct Frames {
  static Frames InARow(size_t first, size_t count) {
    Frames frames;
    frames.PutInARow(first, count);
    return frames;
  }

  void PutInARow(size_t first, size_t frames) {
    count = frames;
    std::iota(at, at + kLanes, first);
    std::fill(at + count, at + kLanes, first + count - 1);
  }

  void Add(size_t frame) { std::fill(at + count++, at + kLanes, frame); }

  size_t count;
  size_t at[kLanes];
};

// Reads one slot of up to kFrames frames. Returns false if a sample may have been dropped.
// Rows that `are_whole` have weights of 1 already, which spares a third of the stores.
template <size_t kFrames = kLanes>
bool ReadSlot(const Receiver& receiver, const SampleView& samples, const Frames& which, size_t slot,
              WeightedRow* HWY_RESTRICT rows, bool are_whole = false) {
  const FloatTag d;
  const size_t antennas = receiver.antennas(), frames = which.count;
  const float* whitening = receiver.whitening.data();
  const Sample* from[kFrames];
  const size_t lanes = std::min(kFrames, (frames + kFloatStep - 1) / kFloatStep * kFloatStep);
  for (size_t lane = 0; lane < lanes; ++lane) from[lane] = samples.at(which.at[lane], slot);
  // Samples often sit in another core's cache, so the next ones are asked for in good time.
  [[maybe_unused]] const ptrdiff_t ahead =
      slot + 1 < samples.slots ? samples.slot_stride
                               : lanes * samples.frame_stride - slot * samples.slot_stride;
  for (size_t m = 0; m < antennas && !are_whole; ++m) {
    std::fill_n(rows[m].weight.values, kFrames, 1.f);
  }
  Floats poison = Splat<Floats>(0);
  size_t done = 0;
#if HWY_TARGET != HWY_SCALAR
  constexpr size_t kLine = 64 / sizeof(Sample);  // of the cache
  if (samples.antenna_stride == 1) done = antennas / 2 * 2;
  // A large array's next slot would be evicted before its turn, so it looks along its own frames,
  // and from their end to those of the next vector.
  const size_t reach = std::min(done, 8 * kLine);
  for (size_t lane = 0; lane < frames; lane += kFloatStep) {
    const ptrdiff_t below = reach == done                ? ahead
                            : lane + kFloatStep < frames ? kFloatStep * samples.frame_stride
                                                         : ahead - lane * samples.frame_stride;
    for (size_t line = 0; line < done; line += kLine) {
      const ptrdiff_t next = line + reach < done ? reach : below + reach - done;
#pragma GCC unroll 16
      for (size_t k = 0; k < kFloatStep; ++k) Prefetch(from[lane + k] + line, next);
      const size_t end = std::min(line + kLine, done);
#pragma GCC unroll 1
      for (size_t m = line; m < end; m += 2) {
        ReadPair(from + lane, m, whitening, lane, rows, poison);
      }
    }
  }
#endif
  // The rest takes two passes, as a vector load straight after scalar stores would stall.
  for (size_t m = done; m < antennas; ++m) {
    char* to = reinterpret_cast<char*>(&rows[m]);
    const ptrdiff_t offset = static_cast<ptrdiff_t>(m) * samples.antenna_stride;
#pragma GCC unroll 16
    for (size_t lane = 0; lane < lanes; ++lane) {
      std::memcpy(to + lane * sizeof(Sample), from[lane] + offset, sizeof(Sample));
    }
  }
  for (size_t m = done; m < antennas; ++m) {
    float pairs[2 * kFrames];
    std::memcpy(pairs, &rows[m], sizeof(pairs));
    for (size_t lane = 0; lane < frames; lane += kFloatStep) {
      Complex<Floats> value;
      hn::LoadInterleaved2(d, pairs + 2 * lane, value.re, value.im);
      Whiten(value, whitening[m], lane, rows[m], poison);
    }
  }
  const bool all_finite = hn::AllTrue(d, hn::IsFinite(poison));
  if (!all_finite) DropNonFinite(antennas, frames, rows);
  return all_finite;
}

}  // namespace phasenoise::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
