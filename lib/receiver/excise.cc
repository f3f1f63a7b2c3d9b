// Notches, as projections of overlapping blocks onto the tones that are to go.
#include <algorithm>
#include <cmath>
#include <optional>
#include <vector>

#include "receiver/kernels.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "receiver/excise.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "receiver/planes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace phasenoise::receiver {
namespace HWY_NAMESPACE {

constexpr float kLeastNew = 1e-6f;  // of a tone's energy, for it to count as another direction

// The sum of x y*.
Complex dot(const Planes& x, const Planes& y, size_t count) {
  const Tag d;
  auto rr = hn::Zero(d), ii = rr, ir = rr, ri = rr;
  for (size_t i = 0; i < count; i += hn::Lanes(d)) {
    const auto a = hn::LoadU(d, &x.re[i]), b = hn::LoadU(d, &x.im[i]);
    const auto c = hn::LoadU(d, &y.re[i]), s = hn::LoadU(d, &y.im[i]);
    rr = hn::MulAdd(a, c, rr), ii = hn::MulAdd(b, s, ii);
    ir = hn::MulAdd(b, c, ir), ri = hn::MulAdd(a, s, ri);
  }
  return {sum_of(hn::Add(rr, ii)), sum_of(hn::Sub(ir, ri))};
}

// to += gain x
void add_scaled(const Planes& x, Complex gain, size_t count, Planes& to) {
  const Tag d;
  const auto c = hn::Set(d, gain.real()), s = hn::Set(d, gain.imag());
  const float *x_re = x.re.data(), *x_im = x.im.data();
  float *re = to.re.data(), *im = to.im.data();
  for (size_t i = 0; i < count; i += hn::Lanes(d)) {
    const auto a = hn::LoadU(d, x_re + i), b = hn::LoadU(d, x_im + i);
    hn::StoreU(hn::NegMulAdd(b, s, hn::MulAdd(a, c, hn::LoadU(d, re + i))), d, re + i);
    hn::StoreU(hn::MulAdd(a, s, hn::MulAdd(b, c, hn::LoadU(d, im + i))), d, im + i);
  }
}

// What the tones of a notch span under a taper, by Gram-Schmidt with pivoting.
class Tones {
 public:
  Tones(const Notch& notch, const float* taper) : size_(notch.size), taper_(taper) {
    block_.hold(size_), fitted_.hold(size_);
    std::copy_n(taper, size_, block_.re.data());
    std::vector<Planes> tones;
    for (size_t k = 0; k < 2 * size_; ++k) {
      if (!notch.bins[k / 2] && !notch.bins[(k + 1) / 2 % size_]) continue;
      mix(block_, size_, 0, -0.5 * static_cast<double>(k) / size_, tones.emplace_back());
    }
    const float least = kLeastNew * dot(block_, block_, size_).real();
    for (size_t done = 0; done < tones.size(); ++done) {
      float most = 0;
      for (size_t k = done; k < tones.size(); ++k) {
        const float energy = dot(tones[k], tones[k], size_).real();
        if (energy > most) most = energy, std::swap(tones[k], tones[done]);
      }
      if (most < least) break;
      for (const Planes& earlier : basis_) take_out(earlier, tones[done]);  // what rounding left
      Planes& unit = basis_.emplace_back();
      unit.hold(size_);
      add_scaled(tones[done], 1 / std::sqrt(most), size_, unit);
      for (size_t k = done + 1; k < tones.size(); ++k) take_out(unit, tones[k]);
    }
  }

  // The part of the tapered block from sample `first` on that the tones explain.
  const Planes& fit(const Signal& signal, int64_t first) {
    for (size_t i = 0; i < size_; ++i) block_.re[i] = taper_[i] * signal.re[first + i];
    for (size_t i = 0; i < size_; ++i) block_.im[i] = taper_[i] * signal.im[first + i];
    std::fill_n(fitted_.re.data(), size_, 0.0f);
    std::fill_n(fitted_.im.data(), size_, 0.0f);
    for (const Planes& unit : basis_) add_scaled(unit, dot(block_, unit, size_), size_, fitted_);
    return fitted_;
  }

 private:
  void take_out(const Planes& unit, Planes& from) const {
    add_scaled(unit, -dot(from, unit, size_), size_, from);
  }

  const size_t size_;
  const float* taper_;
  std::vector<Planes> basis_;
  Planes block_, fitted_;
};

// Fills in `out.match` and `out.energy`, once `count` samples from `start` on are cleaned.
void compare(const Signal& signal, int64_t start, size_t count, const Excised& out) {
  const Tag d;
  const float *re = signal.re + start, *im = signal.im + start;
  const auto dc_re = hn::Set(d, mean(re, count)), dc_im = hn::Set(d, mean(im, count));
  for (size_t part = 0, i = 0; part < out.parts; ++part) {
    auto match = hn::Zero(d), energy = match;
    for (const size_t end = i + out.part_length; i < end; i += hn::Lanes(d)) {
      const auto x = hn::LoadU(d, re + i), y = hn::LoadU(d, im + i);
      const auto a = hn::Sub(x, dc_re), b = hn::Sub(y, dc_im);
      const auto line_re = hn::Sub(x, hn::LoadU(d, out.re + start + i));
      const auto line_im = hn::Sub(y, hn::LoadU(d, out.im + start + i));
      match = hn::Add(match, along(a, b, line_re, line_im));
      energy = hn::Add(energy, along(a, b, a, b));
    }
    out.match[part] = sum_of(match), out.energy[part] = sum_of(energy);
  }
}

void excise(const Signal& signal, const Notch& notch, int64_t start, int64_t stop,
            const Excised& out) {
  const auto size = static_cast<int64_t>(notch.size);
  const std::vector<float> flat(size, 1.0f);
  Tones tapered(notch, notch.taper);
  std::optional<Tones> untapered;
  std::copy(signal.re + start, signal.re + stop, out.re + start);
  std::copy(signal.im + start, signal.im + stop, out.im + start);
  for (int64_t block = start - size / 2; block < stop; block += size / 2) {
    // A block that would cross an end of the signal moves inside. It must then fit to its edge.
    const int64_t first = std::clamp<int64_t>(block, 0, signal.length - size);
    const bool is_moved = first != block;
    if (is_moved && !untapered) untapered.emplace(notch, flat.data());
    const Planes& line = (is_moved ? *untapered : tapered).fit(signal, first);
    const int64_t begin = std::max(block, start), count = std::min(block + size, stop) - begin;
    const float* taper = notch.taper + (begin - block);
    const float* missing = is_moved ? taper : flat.data();
    for (auto [from, to] : {std::pair{&line.re, out.re}, std::pair{&line.im, out.im}}) {
      const float* values = from->data() + (begin - first);
      for (int64_t i = 0; i < count; ++i) to[begin + i] -= taper[i] * missing[i] * values[i];
    }
  }
  compare(signal, start, stop - start, out);
}

}  // namespace HWY_NAMESPACE
}  // namespace phasenoise::receiver
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace phasenoise::receiver {

HWY_EXPORT(excise);

void excise(const Signal& signal, const Notch& notch, int64_t start, int64_t stop,
            const Excised& out) {
  HWY_DYNAMIC_DISPATCH(excise)(signal, notch, start, stop, out);
}

}  // namespace phasenoise::receiver
#endif
