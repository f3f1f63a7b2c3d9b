// The density of a sum of von Mises increments, far into tails that its Fourier series loses.
#pragma once

#include <cstdint>
#include <map>
#include <mutex>
#include <vector>

namespace phasenoise {

class VonMisesSum {
 public:
  explicit VonMisesSum(double kappa);

  // The log-density of one number of steps, as a function of the phase.
  class Density {
   public:
    double operator()(double phase) const;

   private:
    friend class VonMisesSum;
    double laplace(double phase) const;
    double interpolate(double phase) const;

    double kappa_, offset_;
    int64_t steps_;
    const std::vector<double>* table_ = nullptr;
  };

  // Meant for steps < kappa / 2, or 1; wider sums suit their series. Safe from any thread.
  Density density(int64_t steps) const;

 private:
  const std::vector<double>& table(int64_t steps) const;

  const double kappa_, log_scaled_i0_;
  mutable std::recursive_mutex mutex_;
  mutable std::map<int64_t, std::vector<double>> tables_;
};

}  // namespace phasenoise
