// The matched filter at arbitrary times and frequencies, and the pattern search built on it.
#include <algorithm>
#include <cmath>
#include <vector>

#include "receiver/kernels.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "receiver/filter.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "receiver/planes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace phasenoise::receiver {
namespace HWY_NAMESPACE {

constexpr double kSamplesAtOnce = 2048;  // stay in the first-level cache
constexpr size_t kTogether = 4;          // outputs of the filter, whose sums share their shuffles

// DC is the mean of this many symbols. Few let data with a mean of their own disturb a pattern
// less, but take too much from a short pattern.
constexpr double dc_block_symbols(size_t pattern_length) { return pattern_length < 32 ? 128 : 32; }

void subtract(const float* from, float value, size_t count, float* to) {
  const Tag d;
  size_t i = 0;
  for (; i + hn::Lanes(d) <= count; i += hn::Lanes(d)) {
    hn::StoreU(hn::Sub(hn::LoadU(d, from + i), hn::Set(d, value)), d, to + i);
  }
  for (; i < count; ++i) to[i] = from[i] - value;
}

// Samples [first, first + count) less their DC: `dc`, or the mean of each `dc_block` if that is
// set.
void fetch(const Signal& signal, int64_t first, int64_t count, Complex dc, int64_t dc_block,
           Planes& out) {
  out.hold(count);
  const int64_t begin = std::clamp<int64_t>(-first, 0, count);
  const int64_t end = std::clamp<int64_t>(signal.length - first, begin, count);
  const auto copy = [&](const float* from, float level, float* to) {
    std::fill(to, to + begin, 0.0f);
    std::fill(to + end, to + count, 0.0f);
    for (int64_t i = begin, size; i < end; i += size) {
      size = dc_block && end - i >= 2 * dc_block ? dc_block : end - i;
      const float* block = from + (first + i);
      subtract(block, dc_block ? mean(block, size) : level, size, to + i);
    }
  };
  copy(signal.re, dc.real(), out.re.data());
  copy(signal.im, dc.imag(), out.im.data());
}

// The samples that `count` outputs from time `start` on depend on.
struct Span {
  int64_t first, count;
  double fraction;

  Span(const Pulse& pulse, double start, double period, size_t outputs)
      : first(static_cast<int64_t>(std::floor(start)) - static_cast<int64_t>(pulse.taps / 2 - 1)),
        count(static_cast<int64_t>(period * static_cast<double>(outputs + kTogether) + 2) +
              pulse.taps),
        fraction(start - std::floor(start)) {}
};

#if HWY_TARGET == HWY_SCALAR
HWY_INLINE void store_sums(const Vector (&vectors)[kTogether], float* out) {
  for (Vector vector : vectors) *out++ = hn::GetLane(vector);
}
#else
// Adds up the 128-bit blocks of `sums`.
template <class V>
HWY_INLINE auto fold(V sums) {
  const hn::DFromV<V> d;
  if constexpr (hn::MaxLanes(d) == kTogether) {
    return sums;
  } else {
    const hn::Half<hn::DFromV<V> > half;
    return fold(hn::Add(hn::LowerHalf(half, sums), hn::UpperHalf(half, sums)));
  }
}

// out[i] = the sum of the lanes of vectors[i]
HWY_INLINE void store_sums(const Vector (&vectors)[kTogether], float* out) {
  const auto merge = [](Vector a, Vector b) HWY_ATTR {
    return hn::Add(hn::InterleaveLower(Tag(), a, b), hn::InterleaveUpper(Tag(), a, b));
  };
  const auto sums = fold(merge(merge(vectors[0], vectors[2]), merge(vectors[1], vectors[3])));
  hn::StoreU(sums, hn::CappedTag<float, kTogether>(), out);
}
#endif

void filter(const Planes& in, const Pulse pulse, double fraction, double period, size_t count,
            Planes& out) {
  const Tag d;
  constexpr double kOne = 4294967296.0;  // time is in fixed point
  const uint64_t step = static_cast<uint64_t>(period * kOne + 0.5);
  uint64_t time = static_cast<uint64_t>(fraction * kOne);
  out.hold(count);
  const float *in_re = in.re.data(), *in_im = in.im.data();
  float *out_re = out.re.data(), *out_im = out.im.data();
  for (size_t k = 0; k < count; k += kTogether) {
    const float* taps[kTogether];
    size_t first[kTogether];
    Vector re[kTogether], im[kTogether];
    for (size_t i = 0; i < kTogether; ++i, time += step) {
      const size_t phase = ((time & 0xffffffff) * pulse.phases + 0x80000000) >> 32;
      taps[i] = pulse.table + phase * pulse.taps, first[i] = time >> 32;
      re[i] = im[i] = hn::Zero(d);
    }
    for (size_t j = 0; j < pulse.taps; j += hn::Lanes(d)) {
      for (size_t i = 0; i < kTogether; ++i) {
        const auto tap = hn::LoadU(d, taps[i] + j);
        re[i] = hn::MulAdd(tap, hn::LoadU(d, in_re + j + first[i]), re[i]);
        im[i] = hn::MulAdd(tap, hn::LoadU(d, in_im + j + first[i]), im[i]);
      }
    }
    store_sums(re, out_re + k);
    store_sums(im, out_im + k);
  }
}

// Multiplies samples[i] by exp(-j pi ramp (time + i)^2).
void remove_ramp(Planes& samples, size_t count, double time, double ramp) {
  constexpr size_t kRun = 1024;  // the rounding of the phase grows with its square
  const Tag d;
  const size_t lanes = hn::Lanes(d);
  const auto turn = [&](double squared_time) {
    return std::polar(1.0, -kTurn / 2 * ramp * squared_time);
  };
  const double width = static_cast<double>(lanes);
  const Complex bend(turn(2 * width * width));
  const auto unit_bend = turn(2), lane_bend = turn(2 * width);
  for (size_t first = 0; first < count; first += kRun, time += kRun) {
    auto phasor = turn(time * time), step = turn(2 * time + 1),
         stride = turn(width * (2 * time + width));
    float parts[4][kMaxLanes];
    for (size_t i = 0; i < lanes; ++i, phasor *= step, step *= unit_bend, stride *= lane_bend) {
      const Complex start(phasor), advance(stride);
      parts[0][i] = start.real(), parts[1][i] = start.imag();
      parts[2][i] = advance.real(), parts[3][i] = advance.imag();
    }
    auto c = hn::LoadU(d, parts[0]), s = hn::LoadU(d, parts[1]);
    auto stride_c = hn::LoadU(d, parts[2]), stride_s = hn::LoadU(d, parts[3]);
    for (size_t i = first; i < std::min(first + kRun, count); i += lanes) {
      auto re = hn::LoadU(d, &samples.re[i]), im = hn::LoadU(d, &samples.im[i]);
      multiply(re, im, c, s);
      hn::StoreU(re, d, &samples.re[i]);
      hn::StoreU(im, d, &samples.im[i]);
      multiply(c, s, stride_c, stride_s);
      multiply(stride_c, stride_s, hn::Set(d, bend.real()), hn::Set(d, bend.imag()));
    }
  }
}

// `time` is that of the first sample, from the grid's start.
void undo(const Distortion& distortion, double time, size_t count, Planes& samples) {
  float *re = samples.re.data(), *im = samples.im.data();
  if (const float a = distortion.image.real(), b = distortion.image.imag(); a != 0 || b != 0) {
    for (size_t i = 0; i < count; ++i) {
      const float x = re[i], y = im[i];
      re[i] = x - a * x - b * y, im[i] = y + a * y - b * x;
    }
  }
  for (size_t step = 0; step < distortion.step_count; ++step) {
    const float scale = static_cast<float>(1 / distortion.steps[2 * step + 1]);
    if (scale == 1) continue;
    const double first = std::ceil(distortion.steps[2 * step] - time);
    for (auto i = static_cast<size_t>(std::max(first, 0.0)); i < count; ++i) {
      re[i] *= scale, im[i] *= scale;
    }
  }
  if (distortion.ramp != 0) remove_ramp(samples, count, time, distortion.ramp);
}

void resample(const Signal& signal, const Pulse& pulse, const Grid& grid,
              const Distortion& distortion, size_t count, Complex* out) {
  thread_local Planes samples, filtered;
  const size_t at_once = static_cast<size_t>(std::max(kSamplesAtOnce / grid.period, 16.0));
  for (size_t done = 0; done < count; done += at_once) {
    const size_t outputs = std::min(at_once, count - done);
    const Span span(pulse, grid.start + grid.period * static_cast<double>(done), grid.period,
                    outputs);
    fetch(signal, span.first, span.count, grid.dc, 0, samples);
    const double time = static_cast<double>(span.first) - grid.start;
    undo(distortion, time, span.count, samples);
    mix(samples, span.count, grid.frequency * time, grid.frequency, samples);
    filter(samples, pulse, span.fraction, grid.period, outputs, filtered);
    filtered.join(out + done, outputs);
  }
}

// Correlates one pattern at a vector of positions with every frequency bin of a band.
class Correlator {
 public:
  Correlator(const Search& search, const Complex* pattern, size_t length)
      : search_(search),
        length_(length),
        pairs_((length / search.pieces / search.segment + 2) / 2),
        pattern_(pattern, pattern + length),
        scratch_(kMaxLanes * 2 * (2 * pairs_ + search.side_bins + 2)) {
    for (size_t piece = 0; piece < search.pieces; ++piece) {
      const size_t begin = edges_.back(), end = (piece + 1) * length / search.pieces;
      float energy = 1e-30f;
      for (size_t k = begin; k < end; ++k) energy += std::norm(pattern_[k]);
      for (size_t k = begin; k < end; ++k) pattern_[k] /= std::sqrt(energy);
      edges_.push_back(end);
    }
    // Bins are worked on in twos, so one more than needed may be. Time counts from the middle.
    for (size_t bin = 1; bin <= search.side_bins + 1; ++bin) {
      const double angle = kTurn * search.bin_width * static_cast<double>(bin * search.segment);
      const auto step = std::polar(1.0, angle);
      auto turn = std::polar(1.0, angle / 2);
      for (size_t i = 0; i < pairs_; ++i, turn *= step) turns_.emplace_back(turn);
    }
  }

  // Raises the vectors at `best` wherever this band, whose samples have `energy`, matches better.
  void improve(const float* re, const float* im, Vector energy, float band, const Matches& best) {
    const Tag d;
    const size_t bins = 2 * search_.side_bins + 1;
    float* explained = scratch_.data();
    for (size_t bin = 0; bin < bins + 2; ++bin)
      hn::Store(hn::Zero(d), d, explained + bin * kMaxLanes);
    for (size_t piece = 0; piece < search_.pieces; ++piece) {
      add_piece(re, im, edges_[piece], edges_[piece + 1]);
    }
    auto most = hn::Load(d, explained), frequency = hn::Set(d, band), offset = hn::Zero(d);
    const auto offer = [&](size_t bin, Vector here) HWY_ATTR {
      const auto value = hn::Load(d, explained + bin * kMaxLanes);
      frequency = hn::IfThenElse(hn::Gt(value, most), here, frequency);
      most = hn::Max(most, value);
    };
    for (size_t bin = 1; bin < bins; bin += 2) {
      offset = hn::Add(offset, hn::Set(d, static_cast<float>(search_.bin_width)));
      offer(bin, hn::Add(hn::Set(d, band), offset));
      offer(bin + 1, hn::Sub(hn::Set(d, band), offset));
    }
    energy = hn::Add(energy, hn::Set(d, 1e-35f));
    const auto share = hn::Div(most, energy), before = hn::LoadU(d, best.share);
    const auto power = hn::Mul(energy, hn::Set(d, 1.0f / static_cast<float>(length_)));
    frequency = hn::IfThenElse(hn::Gt(share, before), frequency, hn::LoadU(d, best.frequency));
    hn::StoreU(frequency, d, best.frequency);
    hn::StoreU(hn::Max(share, before), d, best.share);
    hn::StoreU(hn::Max(power, hn::LoadU(d, best.power)), d, best.power);
  }

 private:
  // Adds what symbols [begin, end) explain in each bin.
  void add_piece(const float* re, const float* im, size_t begin, size_t end) {
    const Tag d;
    const size_t steps = search_.steps, segment = search_.segment, side_bins = search_.side_bins;
    const Complex* pattern = pattern_.data();
    float* explained = scratch_.data();
    float* sums = explained + (2 * side_bins + 3) * kMaxLanes;
    const auto explain = [&](size_t bin, Vector x, Vector y) HWY_ATTR {
      float* total = explained + bin * kMaxLanes;
      hn::Store(hn::MulAdd(x, x, hn::MulAdd(y, y, hn::Load(d, total))), d, total);
    };

    auto all_re = hn::Zero(d), all_im = all_re;
    for (size_t k = begin, used = 0; used < 2 * pairs_; ++used) {
      auto rr = hn::Zero(d), ii = rr, ir = rr, ri = rr;
      for (const size_t stop = std::min(k + segment, end); k < stop; ++k) {
        const auto x = hn::LoadU(d, re + k * steps), y = hn::LoadU(d, im + k * steps);
        const auto p = hn::Set(d, pattern[k].real()), q = hn::Set(d, pattern[k].imag());
        rr = hn::MulAdd(x, p, rr), ii = hn::MulAdd(y, q, ii);
        ir = hn::MulAdd(y, p, ir), ri = hn::MulAdd(x, q, ri);
      }
      const auto x = hn::Add(rr, ii), y = hn::Sub(ir, ri);
      hn::Store(x, d, sums + 2 * used * kMaxLanes);
      hn::Store(y, d, sums + (2 * used + 1) * kMaxLanes);
      all_re = hn::Add(all_re, x), all_im = hn::Add(all_im, y);
    }
    explain(0, all_re, all_im);

    // Segments on opposite sides of the middle share a cosine as their sum and a sine as their
    // difference. Bins on opposite sides of the centre share all four products.
    float* middle = sums + 2 * pairs_ * kMaxLanes;
    for (size_t i = 0; side_bins && i < pairs_; ++i) {
      for (size_t part : {size_t{0}, kMaxLanes}) {
        float *early = middle - 2 * (i + 1) * kMaxLanes + part,
              *late = middle + 2 * i * kMaxLanes + part;
        const auto u = hn::Load(d, early), v = hn::Load(d, late);
        hn::Store(hn::Add(v, u), d, early);
        hn::Store(hn::Sub(v, u), d, late);
      }
    }
    for (size_t bin = 0; bin < side_bins; bin += 2) {
      const Complex* turns = turns_.data() + bin * pairs_;
      auto xc = hn::Zero(d), ys = xc, yc = xc, xs = xc, xc2 = xc, ys2 = xc, yc2 = xc, xs2 = xc;
      for (size_t i = 0; i < pairs_; ++i) {
        const float *even = middle - 2 * (i + 1) * kMaxLanes, *odd = middle + 2 * i * kMaxLanes;
        const auto even_x = hn::Load(d, even), even_y = hn::Load(d, even + kMaxLanes);
        const auto odd_x = hn::Load(d, odd), odd_y = hn::Load(d, odd + kMaxLanes);
        auto c = hn::Set(d, turns[i].real()), s = hn::Set(d, turns[i].imag());
        xc = hn::MulAdd(even_x, c, xc), ys = hn::MulAdd(odd_y, s, ys);
        yc = hn::MulAdd(even_y, c, yc), xs = hn::MulAdd(odd_x, s, xs);
        c = hn::Set(d, turns[pairs_ + i].real()), s = hn::Set(d, turns[pairs_ + i].imag());
        xc2 = hn::MulAdd(even_x, c, xc2), ys2 = hn::MulAdd(odd_y, s, ys2);
        yc2 = hn::MulAdd(even_y, c, yc2), xs2 = hn::MulAdd(odd_x, s, xs2);
      }
      explain(2 * bin + 1, hn::Add(xc, ys), hn::Sub(yc, xs));
      explain(2 * bin + 2, hn::Sub(xc, ys), hn::Add(yc, xs));
      explain(2 * bin + 3, hn::Add(xc2, ys2), hn::Sub(yc2, xs2));
      explain(2 * bin + 4, hn::Sub(xc2, ys2), hn::Add(yc2, xs2));
    }
  }

  const Search search_;
  const size_t length_, pairs_;
  std::vector<size_t> edges_{0};  // of the pieces
  std::vector<Complex> pattern_, turns_;
  Plane scratch_;
};

void correlate(const Signal& signal, const Pulse& pulse, const Search& search, double start,
               const Complex* pattern, size_t pattern_length, size_t count, const Matches& out) {
  const Tag d;
  thread_local Planes samples, mixed, filtered;
  thread_local Plane power, energy;
  const double period = search.samples_per_symbol / static_cast<double>(search.steps);
  const size_t outputs = count + (pattern_length - 1) * search.steps;
  const Span span(pulse, start, period, outputs);
  const auto dc_block =
      static_cast<int64_t>(std::ceil(dc_block_symbols(pattern_length) * search.samples_per_symbol));
  fetch(signal, span.first, span.count, 0, dc_block, samples);
  power.resize(outputs + kMaxLanes), energy.resize(outputs + kMaxLanes);
  for (float* values : {out.share, out.frequency, out.power}) std::fill_n(values, count, 0.0f);

  Correlator correlator(search, pattern, pattern_length);
  for (size_t b = 0; b < search.band_count; ++b) {
    const double band = search.bands[b];
    if (band != 0) mix(samples, span.count, 0, band / search.samples_per_symbol, mixed);
    filter(band != 0 ? mixed : samples, pulse, span.fraction, period, outputs, filtered);
    const float *re = filtered.re.data(), *im = filtered.im.data();
    for (size_t i = 0; i < outputs; i += hn::Lanes(d)) {
      const auto x = hn::LoadU(d, re + i), y = hn::LoadU(d, im + i);
      hn::StoreU(along(x, y, x, y), d, &power[i]);
    }
    slide(power.data(), count, pattern_length, search.steps, energy.data(),
          [](Vector a, Vector b) HWY_ATTR { return hn::Add(a, b); });
    for (size_t i = 0; i < count; i += hn::Lanes(d)) {
      correlator.improve(re + i, im + i, hn::LoadU(d, &energy[i]), static_cast<float>(band),
                         {out.share + i, out.frequency + i, out.power + i});
    }
  }
}

}  // namespace HWY_NAMESPACE
}  // namespace phasenoise::receiver
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace phasenoise::receiver {

HWY_EXPORT(resample);
HWY_EXPORT(correlate);

void split_planes(const Complex* samples, size_t count, size_t antennas, float* planes,
                  size_t capacity, int64_t* unusable) {
  const float* in = reinterpret_cast<const float*>(samples);
  constexpr size_t kRun = 256;  // rows that stay in cache while each antenna is copied
  for (size_t first = 0; first < count; first += kRun) {
    const size_t end = std::min(first + kRun, count);
    for (size_t m = 0; m < antennas; ++m) {
      float *re = planes + 2 * m * capacity, *im = re + capacity;
      int32_t wild = 0;
      for (size_t i = first; i < end; ++i) {
        re[i] = in[2 * (i * antennas + m)];
        im[i] = in[2 * (i * antennas + m) + 1];
      }
      const auto is_wild = [&](size_t i) {
        return !(std::abs(re[i]) + std::abs(im[i]) <= kLargest);
      };
      for (size_t i = first; i < end; ++i) wild += is_wild(i);
      for (size_t i = first; wild && i < end; ++i) {
        if (is_wild(i)) re[i] = im[i] = 0;
      }
      unusable[m] += wild;
    }
  }
}

void resample(const Signal& signal, const Pulse& pulse, const Grid& grid,
              const Distortion& distortion, size_t count, Complex* out) {
  HWY_DYNAMIC_DISPATCH(resample)(signal, pulse, grid, distortion, count, out);
}

void correlate(const Signal& signal, const Pulse& pulse, const Search& search, double start,
               const Complex* pattern, size_t pattern_length, size_t count, const Matches& out) {
  HWY_DYNAMIC_DISPATCH(correlate)
  (signal, pulse, search, start, pattern, pattern_length, count, out);
}

}  // namespace phasenoise::receiver
#endif
