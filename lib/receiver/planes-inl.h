// Complex arrays held as two planes, for vector code. Included once per SIMD target.
#if defined(PHASENOISE_RECEIVER_PLANES_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef PHASENOISE_RECEIVER_PLANES_INL_H_
#undef PHASENOISE_RECEIVER_PLANES_INL_H_
#else
#define PHASENOISE_RECEIVER_PLANES_INL_H_
#endif

#include <hwy/highway.h>

#include <algorithm>
#include <cmath>
#include <new>
#include <vector>

#include "receiver/kernels.h"

HWY_BEFORE_NAMESPACE();
namespace phasenoise::receiver {
namespace HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;
using Tag = hn::CappedTag<float, kMaxLanes>;
using Vector = hn::Vec<Tag>;

constexpr double kTurn = 6.283185307179586;

// A vector that straddles two cache lines takes twice as long to load or store.
template <class T>
struct Aligned : std::allocator<T> {
  static constexpr std::align_val_t kLine{64};
  template <class U>
  struct rebind {
    using other = Aligned<U>;
  };
  T* allocate(size_t count) { return static_cast<T*>(::operator new(count * sizeof(T), kLine)); }
  void deallocate(T* values, size_t) { ::operator delete(values, kLine); }
};

using Plane = std::vector<float, Aligned<float>>;

struct Planes {
  Plane re, im;

  // Makes room for `count` values and a vector of zeros, so that loops need no remainder.
  void hold(size_t count) {
    for (Plane* plane : {&re, &im}) {
      if (plane->size() < count + kMaxLanes) plane->resize(count + kMaxLanes);
      std::fill_n(plane->data() + count, kMaxLanes, 0.0f);
    }
  }

  void split(const Complex* values, size_t count) {
    hold(count);
    for (size_t i = 0; i < count; ++i) re[i] = values[i].real(), im[i] = values[i].imag();
  }

  void join(Complex* values, size_t count) const {
    for (size_t i = 0; i < count; ++i) values[i] = {re[i], im[i]};
  }
};

HWY_INLINE float sum_of(Vector lanes) { return hn::GetLane(hn::SumOfLanes(Tag(), lanes)); }

// Re(x y*) and Im(x y*)
HWY_INLINE Vector along(Vector x_re, Vector x_im, Vector y_re, Vector y_im) {
  return hn::MulAdd(x_re, y_re, hn::Mul(x_im, y_im));
}
HWY_INLINE Vector across(Vector x_re, Vector x_im, Vector y_re, Vector y_im) {
  return hn::NegMulAdd(x_re, y_im, hn::Mul(x_im, y_re));
}

// (re + j im) *= (c + j s)
HWY_INLINE void multiply(Vector& re, Vector& im, Vector c, Vector s) {
  const auto next_re = hn::NegMulAdd(im, s, hn::Mul(re, c));
  im = hn::MulAdd(re, s, hn::Mul(im, c)), re = next_re;
}

inline float mean(const float* values, size_t count) {
  const Tag d;
  auto sums = hn::Zero(d);
  size_t i = 0;
  for (; i + hn::Lanes(d) <= count; i += hn::Lanes(d)) {
    sums = hn::Add(sums, hn::LoadU(d, values + i));
  }
  float sum = sum_of(sums);
  for (; i < count; ++i) sum += values[i];
  return sum / static_cast<float>(count);
}

// out[i] = values[i], values[i + step], ... `width` of them, joined by `join`, for i below `count`.
// Both arrays must hold count + (width - 1) step values and a vector more.
template <class Join>
void slide(const float* values, size_t count, size_t width, size_t step, float* out, Join join) {
  const Tag d;
  const float* so_far = values;
  size_t joined = 1, bit = 0;
  const auto extend = [&](const float* next, size_t more) HWY_ATTR {
    next += joined * step, joined += more;
    for (size_t i = 0, end = count + (width - joined) * step; i < end; i += hn::Lanes(d)) {
      hn::StoreU(join(hn::LoadU(d, so_far + i), hn::LoadU(d, next + i)), d, out + i);
    }
    so_far = out;
  };
  while (width >> bit > 1) ++bit;
  while (bit--) {
    extend(so_far, joined);
    if (width >> bit & 1) extend(values, 1);
  }
  if (width == 1) std::copy_n(values, count, out);
}

// out[i] = in[i] exp(-j 2 pi (turns + frequency i)). `out` may be `in`.
inline void mix(const Planes& in, size_t count, double turns, double frequency, Planes& out) {
  constexpr size_t kRun = 2048;  // single precision holds the phase for this long
  const Tag d;
  const size_t lanes = hn::Lanes(d);
  out.hold(count);
  const float *in_re = in.re.data(), *in_im = in.im.data();
  float *out_re = out.re.data(), *out_im = out.im.data();
  const auto step = std::polar(1.0, -kTurn * frequency);
  for (size_t first = 0; first < count; first += kRun, turns += frequency * kRun) {
    auto phasor = std::polar(1.0, -kTurn * (turns - std::floor(turns)));
    std::complex<double> stride = 1;
    float first_re[kMaxLanes], first_im[kMaxLanes];
    for (size_t i = 0; i < lanes; ++i, phasor *= step, stride *= step) {
      first_re[i] = static_cast<float>(phasor.real());
      first_im[i] = static_cast<float>(phasor.imag());
    }
    auto c = hn::LoadU(d, first_re), s = hn::LoadU(d, first_im);
    // Two phasors take turns, so that neither waits for its own last product.
    auto next_c = c, next_s = s;
    const Complex one(stride), two(stride * stride);
    multiply(next_c, next_s, hn::Set(d, one.real()), hn::Set(d, one.imag()));
    for (size_t i = first; i < std::min(first + kRun, count); i += lanes) {
      auto re = hn::LoadU(d, in_re + i), im = hn::LoadU(d, in_im + i);
      multiply(re, im, c, s);
      hn::StoreU(re, d, out_re + i);
      hn::StoreU(im, d, out_im + i);
      multiply(c, s, hn::Set(d, two.real()), hn::Set(d, two.imag()));
      std::swap(c, next_c), std::swap(s, next_s);
    }
  }
}

}  // namespace HWY_NAMESPACE
}  // namespace phasenoise::receiver
HWY_AFTER_NAMESPACE();

#endif
