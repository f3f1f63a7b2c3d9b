// Modified Bessel functions on vectors, as Chebyshev fits in w = 4 / (4 + x) over all x >= 0.
#if defined(PHASENOISE_BESSEL_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef PHASENOISE_BESSEL_INL_H
#undef PHASENOISE_BESSEL_INL_H
#else
#define PHASENOISE_BESSEL_INL_H
#endif

#include "simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace phasenoise::HWY_NAMESPACE {

// ln(I0(x) exp(-x)), within 2e-6, given w.
template <class V>
HWY_INLINE V LogScaledI0OfW(V w) {
  const V rest = Polynomial(
      hn::MulSub(w, Splat<V>(2), Splat<V>(1)),
      {-1.22845353, 0.591801164, 0.388507437, 0.346183472, 0.22929199, -0.086754832, -0.376571035,
       -0.184759447, 0.276609271, 0.246820919, -0.122810589, -0.138802773, 0.0303462648,
       0.0315553884, -0.00296260084});
  return hn::MulAdd(FastLog(w), Splat<V>(0.5), rest);
}

template <class V>
HWY_INLINE V LogScaledI0(V x) {
  return LogScaledI0OfW(4.0 / (x + 4.0));
}

// I1(x) / (x I0(x)), within 3e-5 relative.
template <class V>
HWY_INLINE V BesselRatioOverX(V x) {
  const V w = 4.0 / (x + 4.0);
  return w * Polynomial(hn::MulSub(w, Splat<V>(2), Splat<V>(1)), {0.431757169, 0.278102796, 0.0794979659, -0.160101631, -0.318208489, -0.147776234, 0.272318891, 0.321666196, -0.0897281279, -0.228124953, -0.0130888783, 0.0612426093, 0.0124541857});
}

}  // namespace phasenoise::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
