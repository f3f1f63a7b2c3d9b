#include "arrays.h"

namespace phasenoise {

void bind_capture(py::module_) {}

}  // namespace phasenoise
