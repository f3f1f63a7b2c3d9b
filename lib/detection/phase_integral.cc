#include "detection/phase_integral.h"

#include "detection/bessel.h"
#include "detection/convolution.h"

namespace phasenoise {
namespace {

// A sample this strong pins the increment more finely than a double resolves a grid.
constexpr double kPinned = 1e18;

// Near a zero of the density the series cancels. Within this many times its error it is redone.
constexpr double kClearOfRounding = 1e4;

// ln I0(|a + b exp(j angle)|) - a - b
double log_i0_of_sum(double a, double b, double angle) {
  const double sine = std::sin(angle / 2), cosine = std::cos(angle / 2);
  const double size = std::sqrt((a - b) * (a - b) + 4 * a * b * cosine * cosine);
  return log_scaled_i0(size) - (size + a + b > 0 ? 4 * a * b * sine * sine / (size + a + b) : 0);
}

// From which order on I_l(x) / I_0(x) adds up to less than exp(-50). These are the odds of a
// difference of two Poisson counts, so Bernstein's inequality bounds their tail.
double negligible_order(double x) { return 40 + std::sqrt(120 * x); }

// The paper's series, divided by its first term. It is Horner's rule in exp(j zeta), whose rounding
// error grows with the order, where that of Clenshaw's recurrence grows with its square.
template <class T>
double series_in(const AccumulatedLaw& law, T a, T b, T zeta) {
  const size_t terms = std::min<double>(law.alphas.size(), negligible_order(std::min(a, b)));
  std::vector<T> of_a(terms, 1.0), of_b(terms);
  if (a != kSharpReference) bessel_ratios(a, terms, of_a.data());
  bessel_ratios(b, terms, of_b.data());
  const T cosine = std::cos(zeta), sine = std::sin(zeta);
  T re = 0, im = 0;
  for (size_t l = terms; l > 0; --l) {
    const T ratio = of_a[l - 1] * of_b[l - 1], inner = re + law.alphas[l - 1];
    re = inner * (ratio * cosine) - im * (ratio * sine);
    im = inner * (ratio * sine) + im * (ratio * cosine);
  }
  return 1 + 2 * re;
}

double series(const AccumulatedLaw& law, double a, double b, double zeta) {
  const double sum = series_in<double>(law, a, b, zeta);
  if (sum > kClearOfRounding * law.in_double.error) return std::max(sum, law.floor);
  return std::max(series_in<long double>(law, a, b, zeta), law.floor);
}

}  // namespace

double log_phase_integral(const AccumulatedLaw& law, double a, double b, double zeta) {
  if (!(a >= 0 && b >= 0 && std::isfinite(b + zeta))) return std::nan("");
  const bool sharp = a == kSharpReference;
  if (sharp && law.is_von_mises) {
    return log_i0_of_sum(law.kappa, b, zeta) - log_scaled_i0(law.kappa);
  }
  const double if_uniform = log_scaled_i0(b) + (sharp ? 0 : log_scaled_i0(a));
  if (law.series_is_exact) return if_uniform + std::log(series(law, a, b, zeta));

  zeta = std::abs(std::remainder(zeta, 2 * M_PI));
  const auto density = law.log_density();
  if (std::min(a, b) > kPinned) return if_uniform + std::log(2 * M_PI) + density(zeta);
  const auto samples = [=](double angle) {
    if (!sharp) return log_i0_of_sum(a, b, angle);
    const double sine = std::sin(angle / 2);
    return -2 * b * sine * sine;
  };
  return log_convolve(density, samples, zeta, law.curvature + std::min(a, b));
}

}  // namespace phasenoise
