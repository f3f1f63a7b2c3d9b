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

int32_t track_phase(const Sample* products, size_t count, const int32_t* reaches, size_t trials,
                    double noise, double shorter_nats, float* phase) {
  const Wave values(products, count);
  const size_t margin = reaches[0] + 1;
  const auto totals_re = twice_summed(values.re, margin),
             totals_im = twice_summed(values.im, margin);
  Wave around(count), best(count);
  double most = 0;
  int32_t reach = 0;
  for (size_t trial = 0; trial < trials; ++trial) {
    sum_around(values.re, &totals_re[margin], reaches[trial], around.re);
    sum_around(values.im, &totals_im[margin], reaches[trial], around.im);
    Floats match = all(0.0);
    for (size_t i = 0; i < count; i += kStep) {
      match = match + Dot(values.at(i), around.at(i)) / hn::Sqrt(Norm(around.at(i)) + 1e-36);
    }
    const double nats = 2 * total(match) / noise - shorter_nats * trial;
    if (!trial || nats > most) most = nats, reach = reaches[trial], std::swap(best, around);
  }

  Row turns(count), wraps(count);
  for (size_t i = 0; i < count; i += kStep) turns.set(i, turns_of(best.at(i)));
  for (size_t i = 0; i < count; i += kStep) wraps.set(i, hn::Round(turns.at(i + 1) - turns.at(i)));
  float whole = -std::round(turns[0]);
  for (size_t i = 0; i < count; whole -= wraps[i++]) {
    phase[i] = (turns[i] + whole) * static_cast<float>(kTurn);
  }
  return reach;
}

}  // namespace phasenoise::equalisation::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
