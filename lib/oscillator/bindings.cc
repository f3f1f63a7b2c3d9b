#include "arrays.h"

namespace phasenoise {

void bind_oscillator(py::module_) {}

}  // namespace phasenoise
