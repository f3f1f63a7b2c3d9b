#include "arrays.h"

namespace phasenoise {

void bind_channel(py::module_) {}

}  // namespace phasenoise
