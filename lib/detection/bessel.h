// Modified Bessel functions of the first kind, to full precision, for x >= 0.
#pragma once

#include <cmath>
#include <cstddef>

namespace phasenoise {

// ln(I0(x) exp(-x)), from the power series or the asymptotic one.
inline double log_scaled_i0(double x) {
  double term = 1, sum = 1;
  if (x < 20) {
    for (int k = 1; term > 1e-17 * sum; ++k) sum += term *= x * x / (4 * k * k);
    return std::log(sum) - x;
  }
  for (int k = 1; term > 1e-16; ++k) sum += term *= (2 * k - 1) * (2 * k - 1) / (8 * k * x);
  return std::log(sum / std::sqrt(2 * M_PI * x));
}

// ratios[l] = I_(l+1)(x) / I_l(x) for l < count. Perron's continued fraction, which converges
// quickly for every x, starts the downward recurrence.
template <class T>
void bessel_ratios(T x, size_t count, T* ratios) {
  const T twice_order = 2 * (count + 1);
  T tail = 0;
  for (int k = 48; k > 0; --k) {
    tail = (twice_order + 2 * k - 1) * x / (twice_order + k + 2 * x - tail);
  }
  T ratio = x / (twice_order + x - tail);
  for (size_t l = count; l > 0; --l) ratios[l - 1] = ratio = x / (2 * l + x * ratio);
}

}  // namespace phasenoise
