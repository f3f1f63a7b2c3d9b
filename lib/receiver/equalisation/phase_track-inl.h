// Each slot's phase from a triangle of its neighbours.
#if defined(PHASENOISE_EQUALISATION_PHASE_TRACK_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef PHASENOISE_EQUALISATION_PHASE_TRACK_INL_H
#undef PHASENOISE_EQUALISATION_PHASE_TRACK_INL_H
#else
#define PHASENOISE_EQUALISATION_PHASE_TRACK_INL_H
#endif

#include <hwy/contrib/math/math-inl.h>
#include "receiver/equalisation/rows-inl.h"

HWY_BEFORE_NAMESPACE();
namespace phasenoise::equalisation::HWY_NAMESPACE {
namespace {

constexpr int32_t kReaches[] = {2, 5, 12, 30, 75, 190};  // symbols
// For each shorter reach, so that chance does not suggest phase noise.
constexpr double kShorterNats = 1;
// A triangle of r symbols on each side errs by 1 / (3 r snr) from noise and r spread / 10 from
// wander, so the best reach tells the spread.
constexpr double kReachBalance = 10.0 / 3;

// The running sums of the running sums of `values`, with `margin` zeros on each side. Any triangle
// is a difference of three, which takes double precision.
std::vector<double> twice_summed(const Row& values, size_t margin) {
  std::vector<double> totals(values.size() + 2 * margin + 1);
  double sum = 0, total = 0;
  for (size_t i = 0; i < values.size() + margin; ++i) {
    if (i < values.size()) sum += values[i];
    totals[margin + 1 + i] = total += sum;
  }
  return totals;
}

void sum_around(const Row& values, const double* totals, size_t reach, Row& sums) {
  const double *earlier = totals - reach - 1, *later = totals + reach + 1;
  const float *own = values.data(), height = reach + 1;
  float* out = sums.data();
  for (size_t i = 0, count = values.size(); i < count; ++i) {
    out[i] = static_cast<float>(later[i] + earlier[i] - 2 * totals[i]) - height * own[i];
  }
}

HWY_INLINE Floats turns_of(Samples values) {
  const Floats beside = hn::Sqrt(Norm(values)) + hn::Abs(values.re) + 1e-30;
  const Floats turns = hn::Atan(FloatTag(), values.im / beside) * (2 / kTurn);
  return hn::IfThenElse(values.re < 0.0, 0.5 - turns, turns);
}

}  // namespace

struct PhaseTrack {
  Row phase;
  int32_t reach;
  double spread;

  void copy_to(const Track& out) const {
    phase.copy_to(out.phase), *out.reach = reach, *out.spread = spread;
  }
};

// From `products` of samples and the conjugates of their model, whose mean power is `power`.
PhaseTrack track_phase(const Wave& products, double noise, double power) {
  const size_t count = products.size();
  const int32_t* longest = std::lower_bound(kReaches, std::end(kReaches) - 1, count / 2);
  const size_t margin = *longest + 1;
  const auto totals_re = twice_summed(products.re, margin);
  const auto totals_im = twice_summed(products.im, margin);
  Wave around(count), best(count);
  double most = 0;
  int32_t reach = 0;
  for (int shorter = 0; shorter <= longest - kReaches; ++shorter) {
    sum_around(products.re, &totals_re[margin], longest[-shorter], around.re);
    sum_around(products.im, &totals_im[margin], longest[-shorter], around.im);
    Floats match = all(0.0);
    for (size_t i = 0; i < count; i += kStep) {
      match = match + Dot(products.at(i), around.at(i)) / hn::Sqrt(Norm(around.at(i)) + 1e-36);
    }
    const double nats = 2 * total(match) / noise - kShorterNats * shorter;
    if (!shorter || nats > most) most = nats, reach = longest[-shorter], std::swap(best, around);
  }

  Row phase = tabulate(count, [&](size_t i) HWY_ATTR { return turns_of(best.at(i)); });
  const Row wraps =
      tabulate(count, [&](size_t i) HWY_ATTR { return hn::Round(phase.at(i + 1) - phase.at(i)); });
  float whole = -std::round(phase[0]);
  for (size_t i = 0; i < count; whole -= wraps[i++]) {
    phase[i] = (phase[i] + whole) * static_cast<float>(kTurn);
  }
  const double spread = kReachBalance / (std::max(power / noise, 1.0) * reach * reach);
  return {std::move(phase), reach, reach == *longest ? 0 : spread};
}

}  // namespace phasenoise::equalisation::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
