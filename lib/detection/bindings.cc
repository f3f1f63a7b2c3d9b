#include "arrays.h"

namespace phasenoise {

void bind_detection(py::module_) {}

}  // namespace phasenoise
