#include "arrays.h"

namespace phasenoise {

void bind_tracking(py::module_) {}

}  // namespace phasenoise
