#include <functional>
#include <optional>

#include "detection/sample_array.h"
#include "detection/tracking/rotation.h"
#include "detection/tracking/series.h"
#include "detection/tracking/steady/steady.h"
#include "detection/tracking/track.h"
#include "support/parallel.h"

namespace phasenoise {
namespace {

using Increment = std::array<double, 3>;  // the fields of Diffusion

int64_t run_tracker(const Receiver& receiver, Increment common,
                    const std::vector<Increment>& relative, SampleArray pilots, SampleArray data,
                    std::optional<Input<uint8_t>> is_pilot, int64_t first_slot, bool smooth,
                    bool continuous, size_t stretch, size_t lead, size_t first_frame,
                    py::array carry, py::array indices, std::optional<py::array> llrs) {
  const py::ssize_t antennas = receiver.antennas(), bits = receiver.bits();
  require_shape(data, {kAnySize, kAnySize, antennas}, "data");
  require_shape(pilots, {kAnySize, 1, antennas}, "pilots");
  const py::ssize_t frames = data.shape(0), slots = data.shape(1);
  require(pilots.shape(0) == frames || pilots.shape(0) == frames + 1, "wrong number of pilots");
  require(first_slot == 0 || frames <= 1, "only one frame can be resumed");
  require(stretch >= 1 && lead <= stretch, "a stretch must be at least as long as its lead");
  require(relative.size() == receiver.oscillators.size(), "wrong number of increments");
  if (is_pilot) require_shape(*is_pilot, {slots}, "is_pilot");

  TrackJob job{static_cast<size_t>(frames),
               static_cast<size_t>(slots),
               first_slot,
               view_of(pilots),
               view_of(data),
               is_pilot ? is_pilot->data() : nullptr,
               {common[0], common[1], common[2]},
               {},
               smooth,
               continuous,
               pilots.shape(0) > frames,
               stretch,
               lead,
               first_frame,
               writable<float>(carry, {2, static_cast<py::ssize_t>(carry_size(receiver))}, "carry"),
               writable<uint8_t>(indices, {frames, slots}, "indices"),
               llrs ? writable<float>(*llrs, {frames, slots, bits}, "llrs") : nullptr};
  for (const Increment& step : relative) job.relative.push_back({step[0], step[1], step[2]});
  py::gil_scoped_release unlocked;
  return track(receiver, job);
}

using StridedFloats =
    py::array_t<float,
                py::array::forcecast | static_cast<int>(py::detail::npy_api::NPY_ARRAY_ALIGNED_)>;

void run_follower(const Receiver& receiver, SampleArray samples, const Input<Sample>& scale,
                  const StridedFloats& snr, SampleArray known, const Input<int32_t>& stretches,
                  const Input<float>& motions, size_t symmetry, bool is_wary, double safe_variance,
                  double safe_angle, size_t first, size_t block, size_t lag, const py::dict& out,
                  const Input<int32_t>& which, size_t most_modes, bool insists) {
  const py::ssize_t antennas = receiver.antennas(), oscillators = receiver.oscillators.size();
  const py::ssize_t points = receiver.points.size(), bits = receiver.bits();
  require_shape(samples, {kAnySize, kAnySize, antennas}, "samples");
  const py::ssize_t rows = samples.shape(0), slots = samples.shape(1), runs = stretches.size();
  require_shape(scale, {rows, antennas}, "scale");
  require_shape(snr, {rows, slots, antennas}, "snr");
  require_shape(known, {rows, slots, 1}, "known");
  require_shape(motions, {runs, oscillators, 4}, "motions");
  const py::array indices = out["indices"];
  require_shape(indices, {runs, kAnySize}, "indices");
  const py::ssize_t count = indices.shape(1);
  require(!receiver.fading && symmetry >= 1 && most_modes <= kMaxPoints && first <= size_t(slots) &&
              first + count <= size_t(slots) && block <= size_t(slots) && lag <= size_t(slots),
          "a setting of the follower is out of range");
  const auto stretch_of_run = to_indices(stretches, rows, "stretches");
  const auto stride = [&](int axis) { return snr.strides(axis) / py::ssize_t{sizeof(float)}; };
  const auto chosen = to_indices(which, runs, "which");
  // Null for an array that is left out, unless it is needed.
  const auto output = [&](auto item, const char* name, std::initializer_list<py::ssize_t> shape,
                          bool is_needed = true) -> decltype(item)* {
    if (!is_needed && !out.contains(name)) return nullptr;
    require(py::isinstance<py::array>(out[name]), "an output is no array");
    py::array array = out[name];
    return writable<decltype(item)>(array, shape, name);
  };
  std::optional<Diagnostics> diagnostics;
  if (out.contains("evidence")) {
    diagnostics = {output(Sample{}, "sent", {runs, count}), output(0.f, "energy", {runs, count}),
                   output(0.f, "lock", {runs, count}), output(0.0, "evidence", {runs})};
  }
  const FollowJob job{chosen.size(),
                      size_t(slots),
                      chosen.data(),
                      stretch_of_run.data(),
                      view_of(samples),
                      scale.data(),
                      snr.data(),
                      {stride(0), stride(1), stride(2)},
                      view_of(known),
                      reinterpret_cast<const Motion*>(motions.data()),
                      symmetry,
                      most_modes,
                      safe_variance,
                      safe_angle,
                      insists,
                      is_wary,
                      first,
                      first + count,
                      block,
                      lag,
                      output(uint8_t{}, "is_doubtful", {runs}),
                      output(uint8_t{}, "indices", {runs, count}),
                      output(Sample{}, "symbols", {runs, count}, false),
                      diagnostics,
                      output(0.f, "posteriors", {runs, count, points}, false),
                      output(0.f, "llrs", {runs, count, bits}, false),
                      output(0.f, "misfit", {runs, antennas}, false),
                      output(0.f, "frequency", {runs, oscillators})};
  py::gil_scoped_release unlocked;
  follow(receiver, job);
}

void run_steady(const Receiver& receiver, const Input<Sample>& samples,
                const std::optional<Input<Sample>>& known, const Input<int32_t>& starts,
                py::ssize_t slots, py::ssize_t column, size_t symmetry, double half_distance,
                const Input<Sample>& weights, double size_step, double highest_snr,
                py::array unsteady, py::array symbols, py::array indices, py::array amplitude,
                py::array frequency, std::optional<py::array> posteriors) {
  constexpr py::ssize_t kFewestSlots = 64;
  require_shape(samples, {kAnySize, kAnySize}, "samples");
  const py::ssize_t antennas = samples.shape(0), length = samples.shape(1), windows = starts.size();
  if (known) require_shape(*known, {length}, "known");
  require_shape(indices, {windows, kAnySize}, "indices");
  const py::ssize_t count = indices.shape(1), points = receiver.points.size();
  require(antennas > 0 && kFewestSlots <= slots && column >= 0 && column + slots <= count &&
              slots <= length && symmetry >= 1 && symmetry <= kFewestSlots && weights.size() > 0 &&
              size_step > 0,
          "a setting of the steady follower is out of range");
  const auto firsts = to_indices(starts, length - slots + 1, "starts");
  const SteadyJob job{
      size_t(windows),
      size_t(slots),
      size_t(antennas),
      size_t(length),
      samples.data(),
      known ? known->data() : nullptr,
      firsts.data(),
      symmetry,
      half_distance,
      weights.data(),
      size_t(weights.size()),
      size_step,
      highest_snr,
      size_t(count),
      writable<uint8_t>(unsteady, {windows}, "unsteady"),
      writable<Sample>(symbols, {windows, count}, "symbols") + column,
      writable<uint8_t>(indices, {windows, count}, "indices") + column,
      posteriors
          ? writable<float>(*posteriors, {windows, count, points}, "posteriors") + column * points
          : nullptr,
      writable<float>(amplitude, {windows, antennas, 3}, "amplitude"),
      writable<float>(frequency, {windows, antennas, 2}, "frequency")};
  py::gil_scoped_release unlocked;
  follow_steady(receiver, job);
}

// Calls work(row) for each row, without the GIL.
void each_row(py::ssize_t rows, py::ssize_t outputs, const std::function<void(size_t)>& work) {
  py::gil_scoped_release unlocked;
  for_each_row(rows, outputs, work);
}

py::array_t<float> fit_levels(const Input<float>& values, const Input<float>& weights) {
  require_shape(values, {kAnySize, kAnySize}, "values");
  const py::ssize_t rows = values.shape(0), count = values.shape(1);
  require_shape(weights, {rows, count}, "weights");
  py::array_t<float> level({rows, count});
  float* levels = level.mutable_data();
  each_row(rows, count, [&](size_t r) {
    const size_t at = r * count;
    fit_level(values.data() + at, weights.data() + at, count, levels + at);
  });
  return level;
}

py::tuple smooth_phasor_rows(const Input<Sample>& products) {
  require_shape(products, {kAnySize, kAnySize}, "products");
  const py::ssize_t rows = products.shape(0), count = products.shape(1);
  py::array_t<Sample> phasor({rows, count});
  py::array_t<float> match({rows, py::ssize_t{kPhasorGains}});
  Sample* phasors = phasor.mutable_data();
  float* matches = match.mutable_data();
  each_row(rows, count, [&](size_t r) {
    smooth_phasors(products.data() + r * count, count, phasors + r * count,
                   matches + r * kPhasorGains);
  });
  return py::make_tuple(phasor, match);
}

py::tuple best_paths(const Input<float>& scores, float step_cost, float jump_cost) {
  require_shape(scores, {kAnySize, kAnySize, kAnySize}, "scores");
  const py::ssize_t rows = scores.shape(0), steps = scores.shape(1), states = scores.shape(2);
  require(states > 0, "a path needs a state");
  py::array_t<int32_t> path({rows, steps});
  py::array_t<float> total(rows);
  int32_t* paths = path.mutable_data();
  float* totals = total.mutable_data();
  each_row(rows, steps * states / 8, [&](size_t r) {
    totals[r] = best_path(scores.data() + r * steps * states, steps, states, step_cost, jump_cost,
                          paths + r * steps);
  });
  return py::make_tuple(path, total);
}

py::array_t<int32_t> join_rows(const Input<uint8_t>& turned, float scale,
                               const Input<int32_t>& lengths, const Input<uint8_t>& is_locked,
                               const Input<uint8_t>& is_known, py::array earlier, py::array symbols,
                               py::array indices) {
  require_shape(indices, {kAnySize, kAnySize}, "indices");
  require_shape(turned, {kAnySize, kAnySize}, "turned");
  const py::ssize_t rows = indices.shape(0), slots = indices.shape(1), symmetry = turned.shape(0);
  const py::ssize_t shared = earlier.size();
  require_shape(is_locked, {rows + 1}, "is_locked");
  require_shape(is_known, {rows, symmetry}, "is_known");
  require(
      turned.size() > 0 && shared <= slots && lengths.size() + 1 >= rows && lengths.size() <= rows,
      "the rows cannot be joined");
  const auto steps = to_indices(lengths, slots - shared + 1, "lengths");
  Sample* const kept = writable<Sample>(earlier, {shared}, "earlier");
  Sample* const values = writable<Sample>(symbols, {rows, slots}, "symbols");
  uint8_t* const points = writable<uint8_t>(indices, {rows, slots}, "indices");
  py::array_t<int32_t> result({rows, py::ssize_t{2}});
  int32_t* const rotations = result.mutable_data();
  const Symmetry turns(symmetry, turned.shape(1), turned.data());
  const uint8_t *locked = is_locked.data(), *known = is_known.data();
  for (size_t r = 0; r < size_t(rows); ++r) {
    Sample* row = values + r * slots;
    const Rotation rotation =
        turns.Match(kept, row, shared, known + r * symmetry, locked[r] && locked[r + 1]);
    turns.Turn(rotation, scale, slots, row, points + r * slots);
    rotations[2 * r] = rotation.offset, rotations[2 * r + 1] = rotation.spin;
    if (r < steps.size()) std::copy_n(row + steps[r], shared, kept);
  }
  return result;
}

py::array_t<float> turned_llrs(const Input<uint8_t>& turned, const Input<int32_t>& labels,
                               const Input<int32_t>& rotations, const Input<float>& posteriors,
                               size_t first, size_t end) {
  require_shape(turned, {kAnySize, labels.size()}, "turned");
  require_shape(posteriors, {kAnySize, kAnySize, labels.size()}, "posteriors");
  const py::ssize_t rows = posteriors.shape(0), slots = posteriors.shape(1), points = labels.size();
  require_shape(rotations, {rows, 2}, "rotations");
  require(turned.size() > 0 && !(points & (points - 1)) && first <= end && end <= size_t(slots),
          "the slots have no LLRs");
  to_indices(turned, points, "turned");
  const auto bits_of = to_indices(labels, points, "labels");
  const auto steps = to_indices(rotations, turned.shape(0), "rotations");
  const py::ssize_t bits = __builtin_ctzll(points);
  py::array_t<float> result({rows, slots, bits});
  float* llrs = result.mutable_data();
  const Symmetry turns(turned.shape(0), points, turned.data());
  each_row(rows, slots * bits, [&](size_t r) {
    turns.Llrs({size_t(steps[2 * r]), size_t(steps[2 * r + 1])}, first, end,
               posteriors.data() + r * slots * points, bits_of.data(), llrs + r * slots * bits);
  });
  return result;
}

}  // namespace

void bind_tracking(py::module_ module) {
  using namespace py::literals;
  module.def("carry_size", carry_size);
  module.def("track", run_tracker, "receiver"_a, "common"_a, "relative"_a, "pilots"_a, "data"_a,
             "is_pilot"_a, "first_slot"_a, "smooth"_a, "continuous"_a, "stretch"_a, "lead"_a,
             "first_frame"_a, "carry"_a, "indices"_a, "llrs"_a);
  module.def("follow", run_follower);
  module.def("follow_steady", run_steady);
  module.def("turned_llrs", turned_llrs);
  module.def("join_rows", join_rows);
  module.attr("LARGEST_PHASOR_GAIN") = kLargestPhasorGain;
  module.def("fit_levels", fit_levels);
  module.def("smooth_phasors", smooth_phasor_rows);
  module.def("best_paths", best_paths);
}

}  // namespace phasenoise
