// Scratch arrays that are read and written a vector at a time, with no remainder to deal with.
#if defined(PHASENOISE_EQUALISATION_ROWS_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef PHASENOISE_EQUALISATION_ROWS_INL_H
#undef PHASENOISE_EQUALISATION_ROWS_INL_H
#else
#define PHASENOISE_EQUALISATION_ROWS_INL_H
#endif

#include <algorithm>
#include <cmath>
#include <memory>
#include <type_traits>
#include <utility>
#include <vector>

#include "receiver/equalisation/kernels.h"
#include "support/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace phasenoise::equalisation::HWY_NAMESPACE {

using namespace phasenoise::HWY_NAMESPACE;
using Samples = Complex<Floats>;

constexpr size_t kStep = hn::MaxLanes(FloatTag());
static_assert(kStep <= kPadding);

HWY_INLINE Floats load(const float* from) { return hn::LoadU(FloatTag(), from); }

HWY_INLINE Samples load(const Sample* from) {
  Samples values;
  hn::LoadInterleaved2(FloatTag(), reinterpret_cast<const float*>(from), values.re, values.im);
  return values;
}

HWY_INLINE void store(Sample* to, Samples values) {
  hn::StoreInterleaved2(values.re, values.im, FloatTag(), reinterpret_cast<float*>(to));
}

HWY_INLINE Floats all(double value) { return Splat<Floats>(value); }
HWY_INLINE Samples all(Sample value) { return SplatComplex<Floats>(value); }
HWY_INLINE Floats numbers_from(double first) { return hn::Iota(FloatTag(), 0) + first; }
HWY_INLINE Samples phasors(Floats radians) { return Phasor(radians * (1 / kTurn)); }

HWY_INLINE float total(Floats values) { return hn::GetLane(hn::SumOfLanes(FloatTag(), values)); }
HWY_INLINE Sample total(Samples values) { return {total(values.re), total(values.im)}; }

// Real values, undefined until they are set, and zeros after them.
class Row {
 public:
  explicit Row(size_t size) : size_(size) {
    if (auto& spare = spares(); !spare.empty()) memory_.swap(spare.back()), spare.pop_back();
    if (memory_.size() < size + 2 * kPadding) memory_.resize(size + 2 * kPadding);
    void* start = memory_.data();
    size_t room = memory_.size() * sizeof(float);
    values_ = static_cast<float*>(std::align(kPadding * sizeof(float), 1, start, room));
    std::fill_n(values_ + size, kPadding, 0.0f);
  }
  Row(size_t size, float value) : Row(size) { std::fill_n(values_, size, value); }
  Row(const float* from, size_t size) : Row(size) { std::copy_n(from, size, values_); }
  Row(Row&&) = default;
  Row& operator=(Row&& other) {
    memory_.swap(other.memory_), std::swap(values_, other.values_), std::swap(size_, other.size_);
    return *this;
  }
  ~Row() {
    if (!memory_.empty()) spares().push_back(std::move(memory_));
  }

  size_t size() const { return size_; }
  float* data() const { return values_; }
  float& operator[](size_t i) const { return values_[i]; }
  HWY_INLINE Floats at(size_t i) const { return load(values_ + i); }
  HWY_INLINE void set(size_t i, Floats values) { StoreTo(values_ + i, values); }
  void copy_to(float* out) const { std::copy_n(values_, size_, out); }

  // After a last vector that ran over.
  void trim() { std::fill_n(values_ + size_, kPadding, 0.0f); }

  float sum() const {
    Floats sums = all(0.0);
    for (size_t i = 0; i < size_; i += kStep) sums = sums + at(i);
    return total(sums);
  }

  // The first place of the largest value, or 0 if none is positive.
  size_t peak() const {
    Floats most = all(0.0);
    for (size_t i = 0; i < size_; i += kStep) most = hn::Max(most, at(i));
    most = hn::MaxOfLanes(FloatTag(), most);
    for (size_t i = 0; hn::GetLane(most) > 0 && i < size_; i += kStep) {
      const intptr_t lane = hn::FindFirstTrue(FloatTag(), hn::Eq(at(i), most));
      if (lane >= 0) return std::min(i + lane, size_ - 1);
    }
    return 0;
  }

 private:
  // The last to be given back is the first to be used again, while it is still in the cache.
  static std::vector<std::vector<float>>& spares() {
    thread_local std::vector<std::vector<float>> spares;
    return spares;
  }

  std::vector<float> memory_;
  float* values_;
  size_t size_;
};

// Complex values, as two rows.
struct Wave {
  explicit Wave(size_t size) : re(size), im(size) {}
  Wave(size_t size, Sample value) : re(size, value.real()), im(size, value.imag()) {}
  Wave(const Sample* from, size_t size) : Wave(size) { copy_from(from, size); }

  size_t size() const { return re.size(); }
  Sample operator[](size_t i) const { return {re[i], im[i]}; }
  HWY_INLINE Samples at(size_t i) const { return {re.at(i), im.at(i)}; }
  HWY_INLINE void set(size_t i, Samples values) { re.set(i, values.re), im.set(i, values.im); }
  void set(size_t i, Sample value) { re[i] = value.real(), im[i] = value.imag(); }

  void copy_from(const Sample* from, size_t count) {
    size_t i = 0;
    for (; i + kStep <= count; i += kStep) set(i, load(from + i));
    for (; i < count; ++i) set(i, from[i]);
  }

  void copy_to(Sample* out, size_t count, size_t first = 0) const {
    size_t i = 0;
    for (; i + kStep <= count; i += kStep) store(out + i, at(first + i));
    for (; i < count; ++i) out[i] = (*this)[first + i];
  }

  void trim() { re.trim(), im.trim(); }

  double mean_power() const {
    Floats sums = all(0.0);
    for (size_t i = 0; i < size(); i += kStep) sums = sums + Norm(at(i));
    return total(sums) / size();
  }

  Row re, im;
};

// exp(2 pi j (turns + frequency i)) for i = 0, 1, ..., a vector at a time.
class Oscillator {
 public:
  Oscillator(double turns, double frequency)
      : values_(Phasor(numbers_from(0) * frequency + (turns - std::floor(turns)))),
        step_(all(Sample(std::polar(1.0, kTurn * frequency * kStep)))) {}

  HWY_INLINE Samples next() {
    const Samples values = values_;
    values_ = values * step_;
    return values;
  }

 private:
  Samples values_, step_;
};

// The value of `formula` at each vector of `size` places. A lambda needs HWY_ATTR for that.
template <class Formula>
HWY_INLINE auto tabulate(size_t size, Formula formula) {
  std::conditional_t<std::is_same_v<decltype(formula(0)), Floats>, Row, Wave> values(size);
  for (size_t i = 0; i < size; i += kStep) values.set(i, formula(i));
  values.trim();
  return values;
}

// The values of `halves` at the slots.
inline Wave at_slots(const Grid& grid, const Wave& halves) {
  return tabulate(grid.slots, [&](size_t i) HWY_ATTR {
    Samples values, between;
    hn::LoadInterleaved2(FloatTag(), &halves.re[2 * (kGuard + i)], values.re, between.re);
    hn::LoadInterleaved2(FloatTag(), &halves.im[2 * (kGuard + i)], values.im, between.im);
    return values;
  });
}

// The same from an array by half, `shift` halves later.
inline Wave at_slots(const Grid& grid, const Sample* halves, int shift = 0) {
  return tabulate(grid.slots, [&](size_t i) HWY_ATTR {
    Samples values, between;
    hn::LoadInterleaved4(FloatTag(),
                         reinterpret_cast<const float*>(halves + 2 * (kGuard + i) + shift),
                         values.re, values.im, between.re, between.im);
    return values;
  });
}

inline Floats radians_of(const Carrier& carrier, size_t first) {
  const Floats slots = numbers_from(first);
  return (slots * carrier.bend + carrier.rate) * slots + carrier.offset;
}

// The mean of each `length` of `values`, for `count` such blocks, of which the last may be cut
// short.
inline void block_means(const Row& values, size_t length, size_t count, float* out) {
  for (size_t block = 0, i = 0; block < count; ++block) {
    const size_t size = std::min(length, values.size() - i);
    float sum = 0;
    for (const size_t end = i + size; i < end; ++i) sum += values[i];
    out[block] = sum / size;
  }
}

// `values` of the first `count` slots, by symbol: level beyond them, and one more than the grid
// has.
inline Row level_beyond(const Grid& grid, const float* values, size_t count) {
  Row symbols(grid.length + 1, values[count - 1]);
  std::fill_n(symbols.data(), kGuard, values[0]);
  std::copy_n(values, count, symbols.data() + kGuard);
  return symbols;
}

// The same by half, and straight between the slots.
inline Row held(const Grid& grid, const float* values, size_t count) {
  const Row symbols = level_beyond(grid, values, count);
  Row halves(grid.halves());
  for (size_t i = 0; i < grid.length; i += kStep) {
    const Floats between = (symbols.at(i) + symbols.at(i + 1)) * 0.5;
    hn::StoreInterleaved2(symbols.at(i), between, FloatTag(), halves.data() + 2 * i);
  }
  return halves;
}

}  // namespace phasenoise::equalisation::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
