// The passes of the transform that fft.h plans.
#if defined(PHASENOISE_EQUALISATION_FFT_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef PHASENOISE_EQUALISATION_FFT_INL_H
#undef PHASENOISE_EQUALISATION_FFT_INL_H
#else
#define PHASENOISE_EQUALISATION_FFT_INL_H
#endif

#include "receiver/equalisation/rows-inl.h"

HWY_BEFORE_NAMESPACE();
namespace phasenoise::equalisation::HWY_NAMESPACE {
namespace {

template <class V>
HWY_INLINE Complex<V> quarter_turn_back(Complex<V> a) {
  return {a.im, hn::Neg(a.re)};
}

template <class V>
HWY_INLINE void butterfly(Complex<V> (&x)[2]) {
  const auto sum = x[0] + x[1];
  x[1] = x[0] - x[1], x[0] = sum;
}

template <class V>
HWY_INLINE void butterfly(Complex<V> (&x)[3]) {
  const auto sum = x[1] + x[2], even = AddScaled(x[0], sum, Splat<V>(-0.5));
  const auto odd = quarter_turn_back(x[1] - x[2]) * Splat<V>(std::sin(kTurn / 3));
  x[0] = x[0] + sum, x[1] = even + odd, x[2] = even - odd;
}

template <class V>
HWY_INLINE void butterfly(Complex<V> (&x)[4]) {
  const auto a = x[0] + x[2], b = x[0] - x[2], c = x[1] + x[3], d = x[1] - x[3];
  x[0] = a + c, x[1] = {b.re + d.im, b.im - d.re}, x[2] = a - c, x[3] = {b.re - d.im, b.im + d.re};
}

template <class V>
HWY_INLINE void butterfly(Complex<V> (&x)[5]) {
  const V c1 = Splat<V>(std::cos(kTurn / 5)), c2 = Splat<V>(std::cos(2 * kTurn / 5));
  const V s1 = Splat<V>(std::sin(kTurn / 5)), s2 = Splat<V>(std::sin(2 * kTurn / 5));
  const auto a = x[1] + x[4], b = x[2] + x[3];
  const auto c = quarter_turn_back(x[1] - x[4]), d = quarter_turn_back(x[2] - x[3]);
  const auto even1 = AddScaled(AddScaled(x[0], a, c1), b, c2), odd1 = c * s1 + d * s2;
  const auto even2 = AddScaled(AddScaled(x[0], a, c2), b, c1), odd2 = c * s2 - d * s1;
  x[0] = x[0] + a + b;
  x[1] = even1 + odd1, x[4] = even1 - odd1, x[2] = even2 + odd2, x[3] = even2 - odd2;
}

// Its stride is 1, so the lanes hold neighbouring groups.
void first_pass(const Fft::Pass& pass, const Wave& in, Wave& out) {
  const size_t groups = pass.groups;
  const float *in_re = in.re.data(), *in_im = in.im.data();
  const float *turn_re = pass.re.data(), *turn_im = pass.im.data();
  float *out_re = out.re.data(), *out_im = out.im.data();
  for (size_t group = 0; group < groups; group += kStep) {
    Samples x[4];
    for (size_t k = 0, i = group; k < 4; ++k, i += groups)
      x[k] = {load(in_re + i), load(in_im + i)};
    butterfly(x);
    for (size_t k = 1, i = group; k < 4; ++k, i += groups) {
      x[k] = x[k] * Samples{load(turn_re + i), load(turn_im + i)};
    }
    hn::StoreInterleaved4(x[0].re, x[1].re, x[2].re, x[3].re, FloatTag(), out_re + 4 * group);
    hn::StoreInterleaved4(x[0].im, x[1].im, x[2].im, x[3].im, FloatTag(), out_im + 4 * group);
  }
}

// The lanes share their twiddles, so there must be no more of them than the stride.
template <size_t kRadix>
void later_pass(const Fft::Pass& pass, const Wave& in, Wave& out) {
  const FloatTag d;
  const size_t groups = pass.groups, stride = pass.stride, part = groups * stride;
  const float *in_re = in.re.data(), *in_im = in.im.data();
  const float *turn_re = pass.re.data(), *turn_im = pass.im.data();
  float *out_re = out.re.data(), *out_im = out.im.data();
  for (size_t group = 0; group < groups; ++group) {
    Samples x[kRadix], turns[kRadix];
    for (size_t k = 1, i = group * pass.copies; k < kRadix; ++k, i += groups * pass.copies) {
      turns[k] = {hn::Set(d, turn_re[i]), hn::Set(d, turn_im[i])};
    }
    for (size_t lane = 0; lane < stride; lane += hn::Lanes(d)) {
      for (size_t k = 0, i = group * stride + lane; k < kRadix; ++k, i += part) {
        x[k] = {hn::LoadU(d, in_re + i), hn::LoadU(d, in_im + i)};
      }
      butterfly(x);
      for (size_t k = 0, i = kRadix * group * stride + lane; k < kRadix; ++k, i += stride) {
        if (k) x[k] = x[k] * turns[k];
        hn::StoreU(x[k].re, d, out_re + i), hn::StoreU(x[k].im, d, out_im + i);
      }
    }
  }
}

// Its stride is 4, so each half of eight lanes holds a group.
void second_pass(const Fft::Pass& pass, const Wave& in, Wave& out) {
#if HWY_MAX_BYTES >= 32
  const hn::FixedTag<float, 8> d;
  const size_t part = 4 * pass.groups;
  const float *in_re = in.re.data(), *in_im = in.im.data();
  const float *turn_re = pass.re.data(), *turn_im = pass.im.data();
  float *out_re = out.re.data(), *out_im = out.im.data();
  for (size_t first = 0; first < part; first += 8) {
    Complex<hn::Vec<decltype(d)>> x[4];
    for (size_t k = 0, i = first; k < 4; ++k, i += part) {
      x[k] = {hn::LoadU(d, in_re + i), hn::LoadU(d, in_im + i)};
    }
    butterfly(x);
    for (size_t k = 1, i = first; k < 4; ++k, i += part) {
      x[k] = x[k] *
             Complex<hn::Vec<decltype(d)>>{hn::LoadU(d, turn_re + i), hn::LoadU(d, turn_im + i)};
    }
    for (size_t k = 0, i = 4 * first; k < 4; k += 2, i += 8) {
      hn::StoreU(hn::ConcatLowerLower(d, x[k + 1].re, x[k].re), d, out_re + i);
      hn::StoreU(hn::ConcatLowerLower(d, x[k + 1].im, x[k].im), d, out_im + i);
      hn::StoreU(hn::ConcatUpperUpper(d, x[k + 1].re, x[k].re), d, out_re + i + 16);
      hn::StoreU(hn::ConcatUpperUpper(d, x[k + 1].im, x[k].im), d, out_im + i + 16);
    }
  }
#else
  later_pass<4>(pass, in, out);
#endif
}

}  // namespace

// In place. Neither this nor its inverse divides by the size.
void transform(const Fft& fft, Wave& wave) {
  Wave spare(wave.size());
  Wave *in = &wave, *out = &spare;
  for (const Fft::Pass& pass : fft.passes) {
    const auto run = pass.stride == 1   ? first_pass
                     : pass.stride == 4 ? second_pass
                     : pass.radix == 4  ? later_pass<4>
                     : pass.radix == 2  ? later_pass<2>
                     : pass.radix == 3  ? later_pass<3>
                                        : later_pass<5>;
    run(pass, *in, *out);
    std::swap(in, out);
  }
  if (in != &wave) std::swap(wave, spare);
}

void transform_back(const Fft& fft, Wave& wave) {
  std::swap(wave.re, wave.im);
  transform(fft, wave);
  std::swap(wave.re, wave.im);
}

}  // namespace phasenoise::equalisation::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
