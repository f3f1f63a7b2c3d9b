#include "detection/von_mises_sum.h"

#include "detection/bessel.h"
#include "detection/convolution.h"

namespace phasenoise {
namespace {

// From here on Laplace's approximation is within 1e-7 of the log-density, relative.
constexpr double kLaplaceKappa = 3000;

// Tables are uniform in u, where phase = pi sin(pi u / 2). That crowds the knots near pi, where the
// two tails meet in a corner, and makes the function even about both ends.
constexpr int kIntervals = 512;
constexpr int kStencil = 8;

double square(double x) { return x * x; }

}  // namespace

VonMisesSum::VonMisesSum(double kappa) : kappa_(kappa), log_scaled_i0_(log_scaled_i0(kappa)) {}

VonMisesSum::Density VonMisesSum::density(int64_t steps) const {
  Density density;
  density.kappa_ = kappa_;
  density.steps_ = steps;
  density.offset_ = -std::log(2 * M_PI) - steps * log_scaled_i0_;
  if (steps > 2 && kappa_ >= kLaplaceKappa) {
    // Edgeworth's expansion of the density at zero.
    const double variance = (1 + (0.5 + 13 / (24 * kappa_)) / kappa_) / kappa_;
    density.offset_ = -std::log(2 * M_PI * steps * variance) / 2 + 1 / (8 * kappa_ * steps);
  } else if (steps > 2) {
    density.table_ = &table(steps);
  }
  return density;
}

const std::vector<double>& VonMisesSum::table(int64_t steps) const {
  const std::lock_guard lock(mutex_);
  if (const auto found = tables_.find(steps); found != tables_.end()) return found->second;
  const int64_t half = steps / 2;
  const Density first = density(half), second = density(steps - half);
  std::vector<double> values(kIntervals + 1);
  for (int k = 0; k <= kIntervals; ++k) {
    const double phase = M_PI * std::sin(M_PI_2 * k / kIntervals);
    values[k] = log_convolve(first, second, phase, 2 * kappa_ / half);
  }
  return tables_[steps] = std::move(values);
}

double VonMisesSum::Density::operator()(double phase) const {
  if (steps_ == 1) return offset_ - 2 * kappa_ * square(std::sin(phase / 2));
  phase = std::abs(std::remainder(phase, 2 * M_PI));
  if (steps_ == 2) {
    return offset_ - 4 * kappa_ * square(std::sin(phase / 4)) +
           log_scaled_i0(2 * kappa_ * std::cos(phase / 2));
  }
  if (table_) return interpolate(phase);
  const double near = laplace(phase);
  // Going the other way round counts only close to pi.
  if (steps_ < 6 && phase < 3) return near;
  return near + std::log1p(std::exp(laplace(2 * M_PI - phase) - near));
}

// The likeliest way to cover `phase` is in equal steps.
double VonMisesSum::Density::laplace(double phase) const {
  const double drop = 2 * square(std::sin(phase / steps_ / 2));
  return offset_ - steps_ * kappa_ * drop - (steps_ - 1) * std::log1p(-drop) / 2;
}

double VonMisesSum::Density::interpolate(double phase) const {
  constexpr double kWeights[kStencil] = {1, -7, 21, -35, 35, -21, 7, -1};  // barycentric
  if (std::isnan(phase)) return phase;
  const double place = std::asin(std::min(phase / M_PI, 1.0)) / M_PI_2 * kIntervals;
  const int first = static_cast<int>(place) - kStencil / 2 + 1;
  double sum = 0, total = 0;
  for (int k = 0; k < kStencil; ++k) {
    const int knot = kIntervals - std::abs(kIntervals - std::abs(first + k));
    if (std::abs(place - (first + k)) < 1e-12) return (*table_)[knot];
    const double weight = kWeights[k] / (place - (first + k));
    sum += weight * (*table_)[knot];
    total += weight;
  }
  return sum / total;
}

}  // namespace phasenoise
