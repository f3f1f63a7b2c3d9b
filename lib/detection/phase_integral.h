// The integral over one oscillator's phase increment phi, to double precision.
#pragma once

#include <limits>

#include "detection/law.h"

namespace phasenoise {

// The strength `a` of a phase reference that has no error.
constexpr double kSharpReference = std::numeric_limits<double>::infinity();

// ln E[I0(|a + b exp(j (zeta - phi))|)] - a - b, or, for a sharp reference,
// ln E[exp(b cos(zeta - phi))] - b. Leaving the large terms out keeps the precision.
double log_phase_integral(const AccumulatedLaw& law, double a, double b, double zeta);

}  // namespace phasenoise
