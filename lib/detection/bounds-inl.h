// Bounds on log_phase_integral for every point of a ring, cheap enough to take for each symbol.
// docs/detectors.md derives them.
#if defined(PHASENOISE_DETECTION_BOUNDS_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef PHASENOISE_DETECTION_BOUNDS_INL_H
#undef PHASENOISE_DETECTION_BOUNDS_INL_H
#else
#define PHASENOISE_DETECTION_BOUNDS_INL_H
#endif

#include "support/bessel-inl.h"
#include "detection/receiver.h"

HWY_BEFORE_NAMESPACE();
namespace phasenoise::HWY_NAMESPACE {

// One oscillator's part in the likelihood of one ring. The alignment is spelled out because
// std::vector is compiled for the baseline target, where GCC gives wide vectors only 16 bytes.
template <class V>
struct alignas(sizeof(V)) Term {
  V a, b;
  Complex<V> direction;  // of the data, seen from the reference
};

// A log-likelihood lies between `upper - slack` and `upper`.
template <class V>
struct alignas(sizeof(V)) Bound {
  V upper, slack;
};

constexpr double kUnbounded = 1e20;

// The rounding error of bounds in T, relative to their size.
template <class T>
constexpr double kRounding = sizeof(T) == sizeof(float) ? 2e-5 : 1e-12;

// A bound that lacks a function of `size`, which its form's AddRests adds. That is half of a long
// chain of dependent steps, and the processor overlaps many short chains better.
template <class V>
struct PartBound {
  Bound<V> bound;
  V size;
};

// Von Mises with a sharp reference, where the closed form is exact. For u = sqrt(x^2 + 9), ln I0(x)
// is u - ln(u) / 2 plus a short polynomial in 1 / u, within 1e-6.
template <class V>
struct ExactForm {
  HWY_INLINE explicit ExactForm(const AccumulatedLaw& law)
      : kappa(Splat<V>(law.kappa)), norm(Splat<V>(law.log_scaled_i0_of_kappa)) {}

  // As in I0OfSum, u - kappa - b comes from the chords, so that nothing cancels.
  HWY_INLINE PartBound<V> operator()(const Term<V>& term, Complex<V> point) const {
    const V product = kappa * term.b, gap = kappa - term.b, nine = Splat<V>(9);
    const V u =
        hn::Sqrt(hn::MulAdd(product, Norm(term.direction + point), hn::MulAdd(gap, gap, nine)));
    const V excess =
        hn::NegMulAdd(product, Norm(term.direction - point), nine) / (u + (kappa + term.b));
    return {{excess - norm, Splat<V>(0)}, u};
  }

  // One logarithm serves all, from the product of the mantissas and the sum of the exponents.
  static HWY_INLINE V AddRests(V sum, const V* sizes, size_t count) {
    const hn::DFromV<V> d;
    const hn::RebindToSigned<decltype(d)> di;
    constexpr int kMantissaBits = std::numeric_limits<hn::TFromV<V>>::digits - 1;
    V mantissas = Splat<V>(1);
    auto exponents = hn::Zero(di);
#pragma GCC unroll 1
    for (const V* u = sizes; u < sizes + count; ++u) {
      const auto bits = hn::BitCast(di, *u);
      const auto exponent = hn::ShiftRight<kMantissaBits>(bits - hn::BitCast(di, Splat<V>(1)));
      mantissas = mantissas * hn::BitCast(d, bits - hn::ShiftLeft<kMantissaBits>(exponent));
      exponents = exponents + exponent;
      sum = sum + Polynomial(1.0 / *u, {-0.918937838, -4.3753344, 2.33871592, -10.2628188,
                                        21.2562406, -111.160109, 274.922405, -295.594485});
    }
    return sum - hn::MulAdd(hn::ConvertTo(d, exponents), Splat<V>(M_LN2), FastLog(mantissas)) * 0.5;
  }

  V kappa, norm;
};

// The law is replaced by its von Mises twin, and ln I0(|a + b exp(j psi)|), which is concave in
// cos psi, by its tangent near the likeliest psi. That leaves the closed form, and two errors.
template <bool sharp, class V>
struct NarrowForm {
  HWY_INLINE explicit NarrowForm(const AccumulatedLaw& law)
      : kappa(Splat<V>(law.kappa)),
        norm(Splat<V>(law.log_scaled_i0_of_kappa)),
        steepness(Splat<V>(8 / (law.kappa * law.kappa))),
        shift_error(Splat<V>(law.is_von_mises ? 0 : 0.75)),
        width_error(Splat<V>(law.is_von_mises ? 0 : 0.19 / law.kappa)),
        tail_error(Splat<V>(law.is_von_mises ? 0 : law.kappa)) {}

  HWY_INLINE PartBound<V> operator()(const Term<V>& term, Complex<V> point) const {
    const V a = term.a, b = term.b, ab = a * b;
    const V near_chord = Norm(term.direction - point), far_chord = Norm(term.direction + point);
    V slope = b, upper = hn::Neg(norm), slack = Splat<V>(0), tangent_drop = slack, bend = slack;
    if (!sharp) {
      const V first_slope = ab / (a + b + 1e-30);
      // Close to psi = pi the tangent gets too steep to bound anything.
      const V largest_drop = 2.0 - AtMost(ab * steepness, 0.5);
      const V gap = kappa - first_slope;
      const V size = hn::Sqrt(hn::MulAdd(kappa * first_slope, far_chord, gap * gap)) + 1e-30;
      // 1 - cos psi where the reference, the data and the law agree best.
      const V drop = kappa * near_chord * (0.5 - first_slope / (size + kappa + first_slope)) / size;
      tangent_drop = hn::Min(AtLeast(drop, 0), largest_drop);
      const I0OfSum<V> touch(a, b, tangent_drop * 2.0, 4.0 - tangent_drop * 2.0);
      slope = ab * BesselRatioOverX(touch.size);
      bend = slope * slope * 2.0 / (touch.size + 2.0);
      slack = slope * tangent_drop * 2e-6;
      upper = upper + touch.value + slope * tangent_drop + slack * 0.5;
    }
    const I0OfSum<V> sum(kappa, slope, near_chord, far_chord);
    upper = upper - sum.shortfall;
    const V variance = 1.0 / AtLeast(sum.size, 1);  // of the increment, given the samples
    if (!sharp) {
      const V drop = AtMost((kappa * near_chord * 0.5 - sum.shortfall) * variance, 2);
      const V miss = hn::Abs(drop - tangent_drop);
      const V wander = variance * (drop * (2.0 - drop) + miss + variance);
      const V slope_error = slope * miss * 5e-5;
      upper = upper + slope_error;
      slack = slack + bend * hn::MulAdd(miss, miss, wander) + slope_error * 2.0;
    }
    // The log-densities differ by a fourth Hermite polynomial, whose mean the samples shift.
    const V shift = AtMost(hn::Abs(slope * near_chord * 0.5 - sum.shortfall) * variance, 2);
    const V narrowing = hn::Abs(1.0 - kappa * variance);
    const V either_way = narrowing * (shift * shift_error + narrowing * width_error);
    upper = upper + either_way;
    slack = slack + either_way * 2.0 + shift * shift * (0.25 + shift * 0.35) * tail_error;
    return {{upper, slack}, sum.size};
  }

  static HWY_INLINE V AddRests(V sum, const V* sizes, size_t count) {
#pragma GCC unroll 1
    for (size_t k = 0; k < count; ++k) sum = sum + LogScaledI0(sizes[k]);
    return sum;
  }

  V kappa, norm, steepness;
  V shift_error, width_error, tail_error;  // zero if the law is its own twin
};

// Calls `use` with the form that suits the law. Returns false if that needs its series instead.
template <class V, class Use>
HWY_INLINE bool WithClosedForm(const AccumulatedLaw& law, bool sharp, const Use& use) {
  if (sharp && law.is_von_mises) return use(ExactForm<V>(law)), true;
  if (law.is_narrow && sharp) return use(NarrowForm<true, V>(law)), true;
  if (law.is_narrow) return use(NarrowForm<false, V>(law)), true;
  return false;
}

// Longer series overflow ScaledBessel.
template <class T>
constexpr size_t kMostTerms = sizeof(T) == sizeof(float) ? 64 : 768;

// Runs down I_l(x) = ratio^l value, up to a factor, with no division and no overflow.
template <class V>
struct ScaledBessel {
  static constexpr int kDepth = sizeof(hn::TFromV<V>) == sizeof(float) ? 7 : 22;

  ScaledBessel() = default;

  HWY_INLINE ScaledBessel(V x, size_t order) {
    scale = 1.0 / (x + static_cast<double>(order));
    ratio = x * scale;
    ratio_squared = ratio * ratio;
    // Perron's continued fraction, as a numerator and a denominator.
    const V both = ratio * scale;
    V partial = hn::MulAdd(scale, Splat<V>(2.0 * order + 2 + kDepth), ratio + ratio);
    V weight = both * (2.0 * order + 1 + 2 * kDepth);
    value = partial;
    above = Splat<V>(1);
    for (int k = kDepth - 1; k >= 0; --k) {
      partial = partial - scale;
      const V next = hn::NegMulAdd(weight, above, (k ? partial : partial - ratio) * value);
      above = value;
      value = next;
      weight = weight - (both + both);
    }
  }

  // Starts from an upper bound of Amos's kind on I_(order + 1) / I_order, not from the fraction.
  static HWY_INLINE ScaledBessel Roughly(V x, V order) {
    ScaledBessel start;
    start.scale = 1.0 / (x + order);
    start.ratio = x * start.scale;
    start.ratio_squared = start.ratio * start.ratio;
    start.value =
        (hn::Sqrt(hn::MulAdd(x, x, (order + 0.5) * (order + 1.5))) + (order + 0.5)) * start.scale;
    start.above = Splat<V>(1);
    return start;
  }

  // `rise` is twice the order times `scale`.
  HWY_INLINE void StepDown(V rise) {
    const V next = hn::MulAdd(rise, value, ratio_squared * above);
    above = value;
    value = next;
  }

  V scale, ratio, ratio_squared, value, above;
};

// The paper's series, with its rounding error as the slack. Where the terms cancel it still bounds
// the likelihood from above, which is all that a losing point needs.
template <class V>
HWY_NOINLINE void AddSeries(const std::complex<double>* directions,
                            const std::vector<int32_t>& points, const AccumulatedLaw& law,
                            bool sharp, const Term<V>& term, Bound<V>* bounds) {
  using T = hn::TFromV<V>;
  constexpr size_t kLeastOrder = 10;  // the continued fraction is slow below
  constexpr size_t kTogether = 4;     // points at a time, to hide the latency of the recurrence
  const auto& cut = sizeof(T) == sizeof(float) ? law.in_float : law.in_double;
  if (cut.terms > kMostTerms<T>) {
    for (int32_t p : points) bounds[p].slack = Splat<V>(kUnbounded);
    for (int32_t p : points) bounds[p].upper = bounds[p].upper + 1e3;
    return;
  }

  const size_t order = std::max(cut.terms, kLeastOrder);
  V weights[kMostTerms<T>];
  ScaledBessel<V> of_b(term.b, order), of_a = sharp ? of_b : ScaledBessel<V>(term.a, order);
  V twice_order = Splat<V>(2.0 * order);
  for (size_t l = order; l > 0; --l, twice_order = twice_order - 2.0) {
    if (l <= cut.terms) {
      weights[l - 1] = (sharp ? of_b.value : of_a.value * of_b.value) * law.alphas[l - 1];
    }
    of_b.StepDown(twice_order * of_b.scale);
    if (!sharp) of_a.StepDown(twice_order * of_a.scale);
  }
  const V ratio = sharp ? of_b.ratio : of_a.ratio * of_b.ratio, ratio_squared = ratio * ratio;
  const V scale = 2.0 / (sharp ? of_b.value : of_a.value * of_b.value);
  const V if_uniform = sharp ? LogScaledI0(term.b) : LogScaledI0(term.b) + LogScaledI0(term.a);

  for (size_t first = 0; first < points.size(); first += kTogether) {
    const size_t count = std::min(kTogether, points.size() - first);
    V step[kTogether], next[kTogether], after_next[kTogether];
    for (size_t k = 0; k < kTogether; ++k) {
      const auto point = directions[points[first + std::min(k, count - 1)]];
      step[k] = ratio * (2.0 - Norm(term.direction - SplatComplex<V>(point)));
      next[k] = after_next[k] = Splat<V>(0);
    }
    for (size_t l = cut.terms; l > 0; --l) {  // Clenshaw's recurrence
#pragma GCC unroll 4
      for (size_t k = 0; k < kTogether; ++k) {
        const V rest = hn::NegMulAdd(ratio_squared, after_next[k], weights[l - 1]);
        after_next[k] = next[k];
        next[k] = hn::MulAdd(step[k], next[k], rest);
      }
    }
#pragma GCC unroll 4
    for (size_t k = 0; k < kTogether; ++k) {
      if (k == count) break;
      const V sum = 1.0 + scale * hn::MulSub(step[k] * 0.5, next[k], ratio_squared * after_next[k]);
      Bound<V>& bound = bounds[points[first + k]];
      bound.upper = bound.upper + if_uniform + FastLog(hn::Abs(sum) + cut.error);
      // Written so that a NaN sum leaves no lower bound either.
      bound.slack = bound.slack + hn::IfThenElse(sum > cut.error, 2 * cut.error / (sum - cut.error),
                                                 Splat<V>(kUnbounded));
    }
  }
}

// Adds to the bounds of the points of `ring` the terms of `count` oscillators that have one law.
// Each b is that of a point of size 1.
template <class V>
HWY_NOINLINE void AddTerms(const Receiver& receiver, const Receiver::Ring& ring,
                           const AccumulatedLaw& law, bool sharp, const Term<V>* terms,
                           size_t count, Bound<V>* bounds) {
  const auto term = [terms, radius = Splat<V>(ring.radius)](size_t g) HWY_ATTR {
    return Term<V>{terms[g].a, terms[g].b * radius, terms[g].direction};
  };
  const auto add_all = [&](const auto& form) HWY_ATTR {
    constexpr size_t kAtOnce = 16;
    for (size_t first = 0; first < count; first += kAtOnce) {
      const size_t some = std::min(kAtOnce, count - first);
      for (int32_t p : ring.points) {
        const auto point = SplatComplex<V>(receiver.directions[p]);
        V sizes[kAtOnce], upper = Splat<V>(0), slack = upper;
#pragma GCC unroll 1
        for (size_t g = 0; g < some; ++g) {
          const PartBound<V> part = form(term(first + g), point);
          upper = upper + part.bound.upper, slack = slack + part.bound.slack;
          sizes[g] = part.size;
        }
        upper = form.AddRests(upper, sizes, some);
        bounds[p] = {bounds[p].upper + upper, bounds[p].slack + slack};
      }
    }
  };
  if (WithClosedForm<V>(law, sharp, add_all)) return;
  for (size_t g = 0; g < count; ++g) {
    AddSeries(receiver.directions.data(), ring.points, law, sharp, term(g), bounds);
  }
}

}  // namespace phasenoise::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
