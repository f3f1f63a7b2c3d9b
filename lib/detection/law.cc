#include "detection/law.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "detection/bessel.h"

namespace phasenoise {
namespace {

constexpr double kNarrowSpread = 0.01;  // rad^2
constexpr double kWideSpread = 0.5;     // the density stays above e^-10 of its peak
constexpr double kLeastVariance = 1e-14;
constexpr size_t kTerms = 100;  // enough for every law that is not narrow
constexpr double kLogNegligibleTerm = -39;

}  // namespace

std::shared_ptr<Law> Law::von_mises(double kappa) {
  auto law = std::make_shared<Law>();
  law->kind_ = kVonMises;
  law->kappa_ = kappa;
  law->sum_ = std::make_unique<VonMisesSum>(kappa);
  // Extra precision, as these are raised to powers of up to a million.
  long double ratios[kTerms], log_alpha = 0;
  bessel_ratios<long double>(kappa, kTerms, ratios);
  for (long double ratio : ratios) law->log_alphas_.push_back(log_alpha += std::log(ratio));
  law->spread_ = -2 * law->log_alphas_[0];
  law->negative_.resize(kTerms);
  return law;
}

std::shared_ptr<Law> Law::wrapped_gaussian(double variance) {
  auto law = std::make_shared<Law>();
  law->kind_ = kWrappedGaussian;
  law->spread_ = std::max(variance, kLeastVariance);
  for (size_t l = 1; l <= kTerms; ++l) law->log_alphas_.push_back(-law->spread_ * l * l / 2);
  law->negative_.resize(kTerms);
  return law;
}

std::shared_ptr<Law> Law::fourier(const std::vector<double>& alphas, double floor) {
  auto law = std::make_shared<Law>();
  law->kind_ = kFourier;
  law->floor_ = floor;
  for (size_t l = 1; l < std::max<size_t>(alphas.size(), 2); ++l) {
    const double alpha = l < alphas.size() ? alphas[l] : 0;
    law->log_alphas_.push_back(std::log(std::abs(alpha)) + std::log1p(-floor));
    law->negative_.push_back(alpha < 0);
  }
  return law;
}

double Law::mean_cosine(int64_t steps) const {
  return std::exp(steps * log_alphas_[0]) * (negative_[0] && steps % 2 ? -1 : 1);
}

AccumulatedLaw::AccumulatedLaw(const Law& law, int64_t steps) : law(&law), steps(steps) {
  const bool is_fourier = law.kind_ == Law::kFourier;
  spread = law.spread_ * steps;
  is_concave = !is_fourier;
  is_von_mises = law.kind_ == Law::kVonMises && steps == 1;
  is_narrow = !is_fourier && spread < kNarrowSpread;
  series_is_exact = is_fourier || spread >= kWideSpread;
  floor = law.floor_ / 2;
  if (is_von_mises) {
    kappa = law.kappa_;
  } else if (is_narrow) {
    kappa = 1 / spread + 0.5 + 5 * spread / 24;
  }
  log_scaled_i0_of_kappa = log_scaled_i0(kappa);
  if (!is_fourier) curvature = law.kind_ == Law::kVonMises ? law.kappa_ / steps : 1 / spread;
  if (is_narrow) {
    envelope = enclose();
    return;
  }

  size_t count = law.log_alphas_.size();
  while (count > 0 && steps * law.log_alphas_[count - 1] < kLogNegligibleTerm) --count;
  for (size_t l = 0; l < count; ++l) {
    const double sign = law.negative_[l] && steps % 2 ? -1 : 1;
    alphas.push_back(sign * std::exp(steps * law.log_alphas_[l]));
  }
  in_float = truncate(2e-6, 1.5e-6);
  in_double = truncate(1e-14, 5e-15 + 2e-19 * steps);
  if (is_concave) envelope = enclose(), rough = roughly();
}

// The tangent of the log-density against the cosine, at its peak.
AccumulatedLaw::Envelope AccumulatedLaw::enclose() const {
  if (is_von_mises) return {kappa, -log_scaled_i0_of_kappa};
  // A Gaussian's, raised by twice what separates a von Mises law from it.
  if (is_narrow) return {1 / spread, std::log(2 * M_PI / spread) / 2 + spread / 4};
  double peak = 1, bend = 0;
  for (size_t l = 1; l <= alphas.size(); ++l) {
    peak += 2 * alphas[l - 1];
    bend += 2 * alphas[l - 1] * l * l;
  }
  return {bend / peak, std::log(peak)};
}

AccumulatedLaw::Rough AccumulatedLaw::roughly() const {
  constexpr size_t kLeastTerms = 6;
  constexpr double kRecurrenceError = 2.5e-4;  // from starting it with a rough ratio
  Rough cut;
  cut.alphas.resize(std::max(truncate(2e-3, 0).terms, kLeastTerms));
  for (size_t l = 1; l <= alphas.size(); ++l) {
    const bool kept = l <= cut.alphas.size();
    if (kept) cut.alphas[l - 1] = alphas[l - 1];
    const double error = 2 * alphas[l - 1] * (kept ? kRecurrenceError : 1);
    cut.error += error;
    cut.slope_error += error * l * l;
  }
  return cut;
}

AccumulatedLaw::Truncation AccumulatedLaw::truncate(double tail_allowed, double rounding) const {
  Truncation cut{alphas.size(), 0};
  while (cut.terms > 0 && cut.error + 2 * std::abs(alphas[cut.terms - 1]) < tail_allowed) {
    cut.error += 2 * std::abs(alphas[--cut.terms]);
  }
  cut.error += rounding;
  for (size_t l = 1; l <= cut.terms; ++l) cut.error += rounding * (2 + l) * std::abs(alphas[l - 1]);
  return cut;
}

std::function<double(double)> AccumulatedLaw::log_density() const {
  if (series_is_exact && !is_von_mises) {
    return [this](double phase) {
      const double twice_cosine = 2 * std::cos(phase);
      double next = 0, after_next = 0;  // Clenshaw's recurrence
      for (size_t l = alphas.size(); l > 0; --l) {
        after_next = std::exchange(next, alphas[l - 1] + twice_cosine * next - after_next);
      }
      return std::log(std::max(1 + twice_cosine * next - 2 * after_next, floor) / (2 * M_PI));
    };
  }
  if (law->kind_ == Law::kVonMises) return law->sum_->density(steps);
  const double precision = curvature, offset = std::log(precision / (2 * M_PI)) / 2;
  return [precision, offset](double phase) {
    // Under kWideSpread, wraps past the nearest two are below e^-39 of them.
    const double near = std::abs(std::remainder(phase, 2 * M_PI));
    const double gap = 2 * M_PI * (M_PI - near) * precision;
    return offset - near * near * precision / 2 + (gap < 40 ? std::log1p(std::exp(-gap)) : 0);
  };
}

}  // namespace phasenoise
