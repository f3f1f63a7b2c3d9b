#include <optional>

#include "detection/detect.h"
#include "detection/phase_integral.h"
#include "detection/sample_array.h"

namespace phasenoise {
namespace {

AccumulatedLaw accumulate(const Law& law, int64_t steps) {
  require(steps > 0, "steps must be positive");
  return {law, steps};
}

py::array_t<double> log_density(const Law& law, int64_t steps, Input<double> phases) {
  const AccumulatedLaw sum = accumulate(law, steps);
  const auto density = sum.log_density();
  py::array_t<double> out(phases.size());
  std::transform(phases.data(), phases.data() + phases.size(), out.mutable_data(), density);
  return out;
}

py::array_t<double> phase_integral(const Law& law, int64_t steps, Input<double> a, Input<double> b,
                                   Input<double> zeta) {
  require(a.size() == b.size() && b.size() == zeta.size(), "a, b and zeta differ in size");
  const AccumulatedLaw sum = accumulate(law, steps);
  const py::ssize_t count = a.size();
  py::array_t<double> out(count);
  double* values = out.mutable_data();
  {
    py::gil_scoped_release unlocked;
    for (py::ssize_t i = 0; i < count; ++i) {
      values[i] = log_phase_integral(sum, a.data()[i], b.data()[i], zeta.data()[i]);
    }
  }
  return out;
}

py::tuple bounds(const Law& law, int64_t steps, Input<double> a, Input<double> b,
                 Input<double> zeta, Probe what) {
  require(a.size() == b.size() && b.size() == zeta.size(), "a, b and zeta differ in size");
  const AccumulatedLaw sum = accumulate(law, steps);
  require((what != Probe::kSlope && what != Probe::kEnvelope) || sum.is_concave,
          "only concave laws have slopes");
  py::array_t<double> lower(a.size()), upper(a.size());
  for (py::ssize_t i = 0; i < a.size(); ++i) {
    std::tie(lower.mutable_data()[i], upper.mutable_data()[i]) =
        probe(what, sum, a.data()[i], b.data()[i], zeta.data()[i]);
  }
  return py::make_tuple(lower, upper);
}

bool is_crowded(const Receiver& receiver, const Receiver::Ring& ring) {
  // An angle in float is good to 2e-7, which the bounds' margin of 2e-5 covers from this gap on.
  constexpr double kLeastGap = 0.02;
  for (int32_t p : ring.points) {
    for (int32_t q : ring.points) {
      if (p < q && std::abs(receiver.directions[p] - receiver.directions[q]) < kLeastGap)
        return true;
    }
  }
  return false;
}

Receiver make_receiver(bool fading, Input<std::complex<double>> amplitudes, Input<float> whitening,
                       Input<double> trim, Input<int32_t> groups,
                       std::vector<std::shared_ptr<Law>> laws, Input<int32_t> law_of_oscillator,
                       Input<std::complex<double>> points, Input<double> log_priors,
                       Input<double> radii, Input<int32_t> ring_of_point) {
  require(amplitudes.size() > 0, "a receiver needs an antenna");
  require(points.size() > 0 && points.size() <= py::ssize_t{kMaxPoints}, "wrong number of points");
  require_shape(whitening, {amplitudes.size()}, "whitening");
  require_shape(trim, {amplitudes.size()}, "trim");
  require_shape(groups, {amplitudes.size()}, "groups");
  require_shape(log_priors, {points.size()}, "log_priors");
  require_shape(ring_of_point, {points.size()}, "ring_of_point");

  Receiver receiver;
  receiver.fading = fading;
  receiver.amplitudes = to_vector(amplitudes);
  receiver.whitening = to_vector(whitening);
  receiver.trim = to_vector(trim);
  receiver.laws = laws;
  receiver.points = to_vector(points);
  receiver.log_priors = to_vector(log_priors);
  for (auto point : receiver.points)
    receiver.directions.push_back(std::polar(1.0, std::arg(point)));
  for (int32_t law : to_indices(law_of_oscillator, laws.size(), "law_of_oscillator")) {
    receiver.oscillators.push_back({law, {}});
  }
  int32_t antenna = 0, point = 0;
  for (int32_t group : to_indices(groups, receiver.oscillators.size(), "groups")) {
    receiver.oscillators[group].antennas.push_back(antenna++);
  }
  for (double radius : to_vector(radii)) receiver.rings.push_back({radius, {}});
  for (int32_t ring : to_indices(ring_of_point, receiver.rings.size(), "ring_of_point")) {
    receiver.rings[ring].points.push_back(point++);
  }
  for (const auto& ring : receiver.rings) {
    require(!ring.points.empty(), "a ring has no point");
    receiver.crowded |= is_crowded(receiver, ring);
  }
  require(std::is_sorted(radii.data(), radii.data() + radii.size()), "radii must rise");
  receiver.has_equal_snrs = true;
  for (auto amplitude : receiver.amplitudes) {
    receiver.total_snr += std::norm(amplitude);
    receiver.has_equal_snrs &= std::norm(amplitude) == std::norm(receiver.amplitudes[0]);
  }
  return receiver;
}

Tally run_rule(const Receiver& receiver, Rule rule, SampleArray pilots, SampleArray data,
               int64_t first_slot, py::array carry, py::array indices,
               std::optional<py::array> llrs, std::optional<Input<uint8_t>> sent,
               std::optional<Input<float>> phases, std::optional<Input<float>> pilot_weights,
               bool threaded) {
  const py::ssize_t antennas = receiver.antennas(), bits = receiver.bits();
  require_shape(data, {kAnySize, kAnySize, antennas}, "data");
  const py::ssize_t frames = data.shape(0), slots = data.shape(1);
  require_shape(pilots, {frames, 1, antennas}, "pilots");
  require(first_slot == 0 || (first_slot > 0 && frames <= 1), "only one frame can be resumed");
  if (rule == Rule::kGenie) {
    require(sent && phases, "the genie needs the truth");
    require_shape(*sent, {frames, slots}, "sent");
    const py::ssize_t oscillators = receiver.oscillators.size();
    require_shape(*phases, {frames, slots + 1, oscillators}, "phases");
    for (py::ssize_t i = 0; i < sent->size(); ++i) {
      if (sent->data()[i] >= receiver.points.size()) throw std::invalid_argument("no such point");
    }
  }
  if (pilot_weights) require_shape(*pilot_weights, {frames, antennas}, "pilot_weights");
  const Job job{rule,
                static_cast<size_t>(frames),
                static_cast<size_t>(slots),
                first_slot,
                view_of(pilots),
                view_of(data),
                sent ? sent->data() : nullptr,
                phases ? phases->data() : nullptr,
                pilot_weights ? pilot_weights->data() : nullptr,
                writable<float>(carry, {antennas, 3}, "carry"),
                writable<uint8_t>(indices, {frames, slots}, "indices"),
                llrs ? writable<float>(*llrs, {frames, slots, bits}, "llrs") : nullptr,
                threaded};
  py::gil_scoped_release unlocked;
  return detect(receiver, job);
}

}  // namespace

void bind_detection(py::module_ module) {
  using namespace py::literals;
  py::class_<Law, std::shared_ptr<Law>>(module, "Law")
      .def_static("von_mises", Law::von_mises)
      .def_static("wrapped_gaussian", Law::wrapped_gaussian)
      .def_static("fourier", Law::fourier, "alphas"_a, "floor"_a)
      .def("log_density", log_density)
      .def("log_phase_integral", phase_integral)
      .def("bound_phase_integral", bounds);
  py::enum_<Probe>(module, "Probe")
      .value("VALUE_IN_FLOAT", Probe::kValueInFloat)
      .value("VALUE_IN_DOUBLE", Probe::kValueInDouble)
      .value("SLOPE", Probe::kSlope)
      .value("SLOPE_OF_PRODUCT", Probe::kSlopeOfProduct)
      .value("ENVELOPE", Probe::kEnvelope);
  py::enum_<Rule>(module, "Rule")
      .value("ML", Rule::kMl)
      .value("FEEDBACK", Rule::kFeedback)
      .value("GENIE", Rule::kGenie)
      .value("HIGH_SNR", Rule::kHighSnr)
      .value("LINEAR", Rule::kLinear);
  py::class_<Tally>(module, "Tally")
      .def_readonly("dropped", &Tally::dropped)
      .def_readonly("unsettled", &Tally::unsettled)
      .def_readonly("integrated", &Tally::integrated);
  py::class_<Receiver>(module, "Receiver")
      .def(py::init(&make_receiver), "fading"_a, "amplitudes"_a, "whitening"_a, "trim"_a,
           "groups"_a, "laws"_a, "law_of_oscillator"_a, "points"_a, "log_priors"_a, "radii"_a,
           "ring_of_point"_a)
      .def("detect", run_rule, "rule"_a, "pilots"_a, "data"_a, "first_slot"_a, "carry"_a,
           "indices"_a, "llrs"_a, "sent"_a = py::none(), "phases"_a = py::none(),
           "pilot_weights"_a = py::none(), "threaded"_a = false);
}

}  // namespace phasenoise
