// The slope of log_phase_integral against cos zeta. For von Mises and Gaussian laws that function
// is concave, so its tangent at one point bounds it at all others.
#if defined(PHASENOISE_DETECTION_SLOPES_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef PHASENOISE_DETECTION_SLOPES_INL_H
#undef PHASENOISE_DETECTION_SLOPES_INL_H
#else
#define PHASENOISE_DETECTION_SLOPES_INL_H
#endif

#include "detection/terms-inl.h"

HWY_BEFORE_NAMESPACE();
namespace phasenoise::HWY_NAMESPACE {

template <class V>
struct Slope {
  V value, error;
};

// A cheaper fit of I1(x) / (x I0(x)) than BesselRatioOverX is t times this, for
// t = 1 / sqrt(x^2 + 4).
template <class V>
HWY_INLINE V RoughRatioOverT(V t) {
  return Polynomial(t, {1.000406, -0.5320941, 2.193977, -2.26591});
}
constexpr double kRoughRatioError = 7e-4;

// That of ApproximateReciprocalSqrt, which has 11 bits on x86 and 8 elsewhere.
constexpr double kRootError = HWY_TARGET <= HWY_SSE4 ? 4e-4 : 4e-3;

template <class V>
HWY_INLINE Slope<V> ClosedFormSlope(V kappa, V b, V far_chord) {
  const V product = kappa * b, gap = kappa - b;
  const V t = 1.0 / hn::Sqrt(hn::MulAdd(product, far_chord, hn::MulAdd(gap, gap, Splat<V>(4))));
  const V slope = product * t * RoughRatioOverT(t);
  return {slope, slope * kRoughRatioError};
}

// The same from `product`, which is b times the direction, with no division. The value is the slope
// over b, and the error is that of the slope itself.
template <class V>
HWY_INLINE Slope<V> SlopeOfProduct(V kappa, Complex<V> product, Complex<V> point) {
  constexpr double kError = kRoughRatioError + 1.1 * kRootError;  // the fit rises as t^1.1 at most
  const Complex<V> sum = AddScaled(product, point, kappa);
  const V square = hn::MulAdd(sum.re, sum.re, hn::MulAdd(sum.im, sum.im, Splat<V>(4)));
  const V t = hn::ApproximateReciprocalSqrt(AtMost(square, 1e36));
  const V value = kappa * t * RoughRatioOverT(t);
  // Where the square was cut short of overflow, all of the value is in doubt.
  const V error_over_b = hn::MulAdd(value, Splat<V>(kError), kappa * 2e-18);
  return {value, error_over_b * (hn::Abs(product.re) + hn::Abs(product.im))};
}

// The closed form for the law's von Mises twin, with the reference and the data joined into one
// sample as in NarrowForm. The errors of both steps grow with the angle that they must span.
template <class V>
HWY_INLINE Slope<V> NarrowSlope(V kappa, V twice_variance, bool sharp, const Term<V>& term,
                                V far_chord) {
  const V near_chord = 4.0 - far_chord;
  const V b = sharp ? term.b : ClosedFormSlope(term.a, term.b, far_chord).value;
  const V slope = ClosedFormSlope(kappa, b, far_chord).value;
  // The increment's share of the angle, and how far that stands from zero.
  const V share = b / (kappa + b), reach = near_chord * share + twice_variance;
  const V relative = reach * (sharp ? share : Splat<V>(1)) * 8.0 / (far_chord * far_chord + 1e-12);
  const V spread = sharp ? Splat<V>(0) : share * 4.0 / (far_chord * far_chord * kappa + 1e-12);
  const V total = relative + spread + 2.5e-3;
  return {slope, hn::IfThenElse(total < 0.5, slope * total, Splat<V>(kUnbounded))};
}

// A short form of the series, and of its derivative. Its three stages are each a long chain of
// dependent steps, so a caller takes all its vectors through one before the next.
template <bool kSharp, class V>
class SeriesSlope {
 public:
  HWY_INLINE void Start(V order, const Term<V>& term, V far_chord) {
    of_b_ = ScaledBessel<V>::Roughly(term.b, order);
    if (!kSharp) of_a_ = ScaledBessel<V>::Roughly(term.a, order);
    ratio_ = kSharp ? of_b_.ratio : of_a_.ratio * of_b_.ratio;
    step_ = ratio_ * (far_chord - 2.0);
  }

  // Clenshaw's recurrence, and its derivative.
  HWY_INLINE void Sum(V order, const std::vector<float>& alphas) {
    ScaledBessel<V> of_b = of_b_, of_a = kSharp ? of_b : of_a_;
    const V square = ratio_ * ratio_, step = step_, zero = Splat<V>(0);
    const V fall_a = of_a.scale + of_a.scale, fall_b = of_b.scale + of_b.scale;
    V rise_a = fall_a * order, rise_b = fall_b * order;
    V next = zero, after_next = zero, next_slope = zero, after_next_slope = zero;
#pragma GCC unroll 2
    for (size_t l = alphas.size(); l > 0; --l) {
      const V bessel = kSharp ? of_b.value : of_a.value * of_b.value;
      const V weight = bessel * hn::Set(hn::DFromV<V>(), alphas[l - 1]);
      const V rest = hn::NegMulAdd(square, after_next, weight);
      const V rest_of_slope = hn::NegMulAdd(square, after_next_slope, next);
      after_next = next;
      after_next_slope = next_slope;
      next = hn::MulAdd(step, next, rest);
      next_slope = hn::MulAdd(step, next_slope, rest_of_slope);
      of_b.StepDown(rise_b);
      if (!kSharp) of_a.StepDown(rise_a);
      rise_a = rise_a - fall_a, rise_b = rise_b - fall_b;
    }
    first_ = kSharp ? of_b.value : of_a.value * of_b.value;
    sum_ = hn::MulAdd(step, next, hn::NegMulAdd(square + square, after_next, first_));
    slope_ = hn::MulAdd(step, next_slope, hn::NegMulAdd(square + square, after_next_slope, next));
  }

  HWY_INLINE Slope<V> Result(V sum_error, V slope_error) const {
    const V slope = slope_ * (ratio_ + ratio_) / hn::Max(sum_, first_ * 1e-6);
    // The errors shrink with the samples' strength, as the ratio does.
    const V weakness = AtMost(ratio_ * 4.0, 1) * first_, least = sum_ - weakness * sum_error;
    const V error = hn::MulAdd(hn::Abs(slope), sum_error, slope_error) * (weakness / least);
    return {slope, hn::IfThenElse(least > 0.0, error, Splat<V>(kUnbounded))};
  }

 private:
  ScaledBessel<V> of_a_, of_b_;
  V ratio_, step_;
  V first_, sum_, slope_;  // the last two are not yet divided by the first term
};

// A function of zeta is at most peak - slope (1 - cos zeta).
template <class V>
struct Tangent {
  V peak, slope;
};

// That of ln I0(|a + b exp(j zeta)|) - a - b.
template <class V>
HWY_INLINE Tangent<V> TangentOfI0(V a, V b) {
  constexpr double kUnderFit = 1 - 5e-5;
  return {LogScaledI0(a + b), a * b * BesselRatioOverX(a + b) * kUnderFit};
}

// That of log_phase_integral for a sharp reference, from the von Mises curve that lies over the
// density. The law must be concave.
template <class V>
struct Envelope {
  HWY_INLINE explicit Envelope(const AccumulatedLaw& law)
      : kappa(Splat<V>(law.envelope.kappa)), log_peak(Splat<V>(law.envelope.log_peak)) {}

  HWY_INLINE Tangent<V> operator()(V b) const {
    const Tangent<V> tangent = TangentOfI0(kappa, b);
    return {tangent.peak + log_peak, tangent.slope};
  }

  V kappa, log_peak;
};

// Calls use(lane, slope) for each vector of `lanes`, where far_at(lane) is |1 + exp(j zeta)|^2. The
// choice of form stays out of the loops. The law must be concave.
template <class Far, class Use>
HWY_INLINE void ForEachSlope(const AccumulatedLaw& law, bool sharp, Lanes lanes, const TermRow& row,
                             const Far& far_at, const Use& use) {
  const Floats kappa = Splat<Floats>(law.kappa);
  if (sharp && law.is_von_mises) {
    return lanes.Map(
        PHASENOISE_EACH_VECTOR(lane) {
          return ClosedFormSlope(kappa, row.b.get(lane), far_at(lane));
        },
        use);
  }
  if (law.is_narrow) {
    const Floats twice_variance = 2.0 / kappa;
    return lanes.Map(
        PHASENOISE_EACH_VECTOR(lane) {
          return NarrowSlope(kappa, twice_variance, sharp, row.get(lane), far_at(lane));
        },
        use);
  }
  const auto by_series = [&](auto is_sharp) HWY_ATTR {
    SeriesSlope<is_sharp(), Floats> series[kLanes / kFloatStep];
    const Floats order = Splat<Floats>(law.rough.alphas.size());
    const Floats error = Splat<Floats>(law.rough.error);
    const Floats slope_error = Splat<Floats>(law.rough.slope_error);
    lanes.ForEach(PHASENOISE_EACH_VECTOR(lane) {
      series[lane / kFloatStep].Start(order, row.get(lane), far_at(lane));
    });
    lanes.ForEach(
        PHASENOISE_EACH_VECTOR(lane) { series[lane / kFloatStep].Sum(order, law.rough.alphas); });
    lanes.ForEach(PHASENOISE_EACH_VECTOR(lane) {
      use(lane, series[lane / kFloatStep].Result(error, slope_error));
    });
  };
  sharp ? by_series(std::true_type()) : by_series(std::false_type());
}

}  // namespace phasenoise::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
