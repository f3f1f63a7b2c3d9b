// The extension module: one submodule per folder, and control over SIMD targets and threads.
#include <hwy/targets.h>

#include "support/arrays.h"
#include "support/parallel.h"

namespace phasenoise {

void bind_receiver(py::module_ module);
void bind_equalisation(py::module_ module);
void bind_channel(py::module_ module);
void bind_detection(py::module_ module);
void bind_oscillator(py::module_ module);
void bind_tracking(py::module_ module);

namespace {

// Better targets have lower bits. The macro asks the processor only where there is a choice.
std::vector<int64_t> usable_targets() {
  std::vector<int64_t> targets;
  for (int64_t left = HWY_SUPPORTED_TARGETS & HWY_TARGETS; left; left &= left - 1) {
    targets.push_back(left & -left);
  }
  return targets;
}

std::vector<std::string> simd_targets() {
  std::vector<std::string> names;
  for (auto target : usable_targets()) names.push_back(hwy::TargetName(target));
  return names;
}

// Highway's DisableTargets would not do: asking which targets there are undoes its effect.
void limit_simd(const std::string& name) {
  hwy::SetSupportedTargetsForTest(0);
  if (name.empty()) return;
  for (auto target : usable_targets()) {
    if (name != hwy::TargetName(target)) continue;
    return hwy::SetSupportedTargetsForTest(HWY_SUPPORTED_TARGETS & ~(target - 1));
  }
  throw std::invalid_argument("this machine cannot run the SIMD target " + name);
}

}  // namespace
}  // namespace phasenoise

PYBIND11_MODULE(_kernels, module) {
  using namespace phasenoise;
  module.def("simd_targets", simd_targets, "Usable targets; the first is the one in use.");
  module.def("limit_simd", limit_simd, "Use no better target than this, or any if it is empty.");
  module.def("most_threads", most_threads, "How many threads may share one call's work.");
  module.def(
      "limit_threads", [](size_t count) { thread_limit = count; }, "Set that; 0 is the default.");
  module.def(
      "work_alone", [] { works_alone = true; }, "Let the calling thread's kernels start no others.");
  bind_receiver(module.def_submodule("receiver"));
  bind_equalisation(module.def_submodule("equalisation"));
  bind_channel(module.def_submodule("channel"));
  bind_detection(module.def_submodule("detection"));
  bind_oscillator(module.def_submodule("oscillator"));
  bind_tracking(module.def_submodule("tracking"));
}
