// Fitting a smooth curve and steps to the readings of a gain, a step at a time.
#if defined(PHASENOISE_EQUALISATION_ENVELOPE_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef PHASENOISE_EQUALISATION_ENVELOPE_INL_H
#undef PHASENOISE_EQUALISATION_ENVELOPE_INL_H
#else
#define PHASENOISE_EQUALISATION_ENVELOPE_INL_H
#endif

#include "receiver/equalisation/rows-inl.h"

HWY_BEFORE_NAMESPACE();
namespace phasenoise::equalisation::HWY_NAMESPACE {
namespace {

float dot(const float* left, const Row& right) {
  Floats sums = all(0.0);
  for (size_t i = 0; i < right.size(); i += kStep) sums = sums + load(left + i) * right.at(i);
  return total(sums);
}

void subtract(const float* values, float weight, Row& from) {
  for (size_t i = 0; i < from.size(); i += kStep)
    from.set(i, from.at(i) - load(values + i) * weight);
}

Row stair(const Curves& curves, size_t place) {
  Row values(curves.scale, curves.width);
  std::fill_n(values.data(), place, 0.0f);
  return values;
}

// The sizes of the first `count` steps, fitted together with a curve of so many `terms`.
void fit_sizes(const Curves& curves, const Row& readings, size_t terms, size_t count,
               const Envelope& out) {
  std::vector<Row> stairs;
  double normal[kMostSteps][kMostSteps];
  for (size_t s = 0; s < count; ++s) {
    stairs.push_back(stair(curves, out.places[s]));
    for (size_t term = 0; term < terms; ++term) {
      const float* curve = curves.basis + term * curves.width;
      subtract(curve, dot(curve, stairs[s]), stairs[s]);
    }
    for (size_t t = 0; t < s; ++t) {
      normal[t][s] = dot(stairs[t].data(), stairs[s]) / normal[t][t];
      subtract(stairs[t].data(), normal[t][s], stairs[s]);
    }
    normal[s][s] = dot(stairs[s].data(), stairs[s]) + 1e-9;
  }
  for (size_t s = count; s--;) {
    out.sizes[s] = dot(stairs[s].data(), readings) / normal[s][s];
    for (size_t t = s + 1; t < count; ++t) out.sizes[s] -= normal[s][t] * out.sizes[t];
  }
}

struct Choice {
  double cost = INFINITY;
  size_t order = 0, place = 0;
};

}  // namespace

void fit_envelope(const Curves& curves, const float* readings, const Envelope& out) {
  const size_t blocks = curves.blocks, width = curves.width;
  const auto cost = [&](double misfit, size_t order) {
    return 0.5 * blocks * std::log(std::max(misfit, curves.least_misfit)) +
           curves.order_nats[order];
  };
  Row scaled(width, 0), is_free(width, 1), gains(width), best_left(width, 0);
  for (size_t i = 0; i < blocks; ++i) scaled[i] = readings[i] * curves.scale[i];
  std::fill_n(out.places, kMostSteps, 0), std::fill_n(out.sizes, kMostSteps, 0.0);

  for (size_t count = 0;; ++count) {
    Row level(scaled.data(), width), matches(width, 0);
    for (size_t s = 0; s < count; ++s) {
      subtract(stair(curves, out.places[s]).data(), out.sizes[s], level);
    }
    double sum = 0;
    for (size_t i = blocks; i--;) matches[i] = sum += level[i] * curves.scale[i];

    Row left(level.data(), width);
    Choice plain, stepped;
    for (size_t order = 0, term = 0; order < curves.order_count; ++order) {
      for (; term < static_cast<size_t>(curves.orders[order]); ++term) {
        const float weight = dot(curves.basis + term * width, left);
        subtract(curves.basis + term * width, weight, left);
        subtract(curves.after_basis + term * width, weight, matches);
      }
      const double misfit = dot(left.data(), left);
      if (const double nats = cost(misfit, order); nats < plain.cost) {
        plain = {nats, order};
        left.copy_to(best_left.data());
      }
      if (count == curves.most_steps) continue;
      for (size_t i = 0; i < width; i += kStep) {
        const Floats rarity = load(curves.rarity + order * width + i) * is_free.at(i);
        gains.set(i, matches.at(i) * matches.at(i) * rarity);
      }
      const size_t place = gains.peak();
      const double nats = cost(misfit - gains[place], order) + curves.step_nats[order];
      if (nats < stepped.cost) stepped = {nats, order, place};
    }

    if (!(stepped.cost < plain.cost)) {
      for (size_t i = 0; i < blocks; ++i)
        out.smooth[i] = (level[i] - best_left[i]) / curves.scale[i];
      *out.is_moving = plain.order > 0;
      return;
    }
    out.places[count] = stepped.place;
    for (size_t i = 0; i < blocks; ++i) {
      is_free[i] *= std::max(i, stepped.place) - std::min(i, stepped.place) >= curves.step_spacing;
    }
    fit_sizes(curves, scaled, curves.orders[stepped.order], count + 1, out);
  }
}

}  // namespace phasenoise::equalisation::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
