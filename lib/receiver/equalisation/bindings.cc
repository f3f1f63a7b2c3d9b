#include <cmath>

#include "receiver/equalisation/batch.h"
#include "receiver/equalisation/kernels.h"

namespace phasenoise {
namespace equalisation {
namespace {

using py::ssize_t;
using Object = py::handle;  // an array, or a dataclass of arrays

Grid make_grid(size_t slots, const Input<float>& tables) {
  require_shape(tables, {5, kAnySize}, "tables");
  const size_t halves = tables.shape(1), length = halves / 2;
  require(slots >= kBlock && slots < length && slots + 2 * kGuard <= length,
          "the slots do not fit");
  const auto row = [&](size_t i) {
    return std::vector<float>(tables.data(i), tables.data(i) + halves);
  };
  return {slots, length, row(0), row(1), row(2), row(3), row(4), Fft(length), Fft(halves)};
}

// These give functions from a row to its part of some arrays.

auto read_channels(Batch& batch, const Grid& grid, Object paths, Object gain, Object noise) {
  return [paths = batch.by_row_if_any<Sample>(paths, "paths", {kDelays}),
          gain = batch.by_row<float>(gain, "gain", {grid.slots}),
          noise = batch.by_row<double>(noise, "noise")](size_t r) {
    return Channel{paths[r], gain[r], *noise[r]};
  };
}

auto read_channels(Batch& batch, const Grid& grid, const Input<Sample>& paths, Object fit) {
  return read_channels(batch, grid, paths, fit.attr("gain"), fit.attr("noise"));
}

auto read_interference(Batch& batch, const Grid& grid, Object stray) {
  return [tones = batch.field<Sample>(stray, "tones", {grid.halves()}),
          rest = batch.field<Sample>(stray, "rest", {grid.halves()}),
          slots = batch.field<Sample>(stray, "at_slots", {grid.slots}),
          colour = batch.field<float>(stray, "colour", {grid.halves()})](size_t r) {
    return Interference{tones[r], rest[r], slots[r], colour[r]};
  };
}

auto new_interference(Batch& batch, const Grid& grid) {
  const auto tones = batch.new_by_row<Sample>({grid.halves()});
  const auto rest = batch.new_by_row<Sample>({grid.halves()});
  const auto slots = batch.new_by_row<Sample>({grid.slots});
  const auto colour = batch.new_by_row<float>({grid.halves()});
  const auto power = batch.new_by_row<double>(), frequency = batch.new_by_row<double>();
  const auto depth = batch.new_by_row<double>();
  const auto is_band = batch.new_by_row<bool>();
  return [=](size_t r) {
    return Found{tones[r], rest[r],      slots[r], colour[r],
                 power[r], frequency[r], depth[r], is_band[r]};
  };
}

auto new_tracks(Batch& batch, const Grid& grid) {
  const auto phase = batch.new_by_row<float>({grid.slots});
  const auto reach = batch.new_by_row<int32_t>();
  const auto spread = batch.new_by_row<double>();
  return [=](size_t r) { return Track{phase[r], reach[r], spread[r]}; };
}

auto read_carriers(Batch& batch, Object carrier) {
  return [terms = batch.by_row<double>(carrier, "carrier", {3})](size_t r) {
    return Carrier{terms[r][0], terms[r][1], terms[r][2]};
  };
}

auto read_resampled(Batch& batch, const Grid& grid, Object fit, Object turn, Object model,
                    Object level) {
  return [channel = read_channels(batch, grid, Input<Sample>(fit.attr("paths")), fit),
          stray = read_interference(batch, grid, fit.attr("stray")),
          turn = batch.by_row<float>(turn, "turn", {grid.slots}),
          model = batch.by_row<Sample>(model, "model", {grid.halves()}),
          level = batch.by_row<float>(level, "level")](size_t r, const Sample* samples) {
    return Resampled{channel(r), samples, stray(r), turn[r], model[r], *level[r]};
  };
}

py::object bind_turn(const py::array& values, Object radians) {
  Batch batch(values);
  const size_t count = batch.length();
  const auto in = batch.by_row<Sample>(values, "values", {count});
  const auto phase = batch.by_row<float>(radians, "radians", {count});
  const auto out = batch.new_by_row<Sample>({count});
  return batch.each_row([&](size_t, size_t r) { turn(in[r], phase[r], count, out[r]); });
}

py::object bind_taper(const Grid& grid, const py::array& halves, Object factors, float largest,
                      Object radians) {
  Batch batch(halves);
  const size_t count = batch.length(1, grid.halves());
  const auto in = batch.by_row<Sample>(halves, "halves", {count});
  const auto factor = batch.by_row<Sample>(factors, "factors");
  const auto phase = batch.by_row_if_any<float>(radians, "phase", {grid.slots});
  const auto out = batch.new_by_row<Sample>({grid.halves()});
  return batch.each_row(
      [&](size_t, size_t r) { taper(grid, in[r], count, *factor[r], largest, phase[r], out[r]); });
}

py::object bind_by_slot(const py::array& values, size_t slots, float least) {
  Batch batch(values);
  const size_t count = batch.length(1, slots / kBlock);
  const auto in = batch.by_row<float>(values, "values", {count});
  const auto out = batch.new_by_row<float>({slots});
  return batch.each_row([&](size_t, size_t r) { by_slot(in[r], count, slots, least, out[r]); });
}

py::object bind_shape(const Grid& grid, Object symbols, const py::array& paths) {
  Batch batch(paths);
  const auto sent = batch.by_frame<Sample>(symbols, "symbols", {grid.length});
  const auto path = batch.by_row<Sample>(paths, "paths", {kDelays});
  const auto out = batch.new_by_row<Sample>({grid.halves()});
  return batch.each_frame(
      [&](size_t f, size_t r) { shape(grid, sent[f], path[r], batch.antennas(), out[r]); });
}

py::object bind_fit_paths(const Grid& grid, Object fit, const py::array& halves, Object turn,
                          Object model, Object level, Object symbols, Object doubts) {
  Batch batch(halves);
  const auto samples = batch.by_row<Sample>(halves, "samples", {grid.halves()});
  const auto resampled = read_resampled(batch, grid, fit, turn, model, level);
  const auto sent = batch.by_frame<Sample>(symbols, "symbols", {grid.length});
  const auto doubt = batch.by_frame<double>(doubts, "doubt");
  const auto out = batch.new_by_row<Sample>({kDelays});
  return batch.each_frame([&](size_t f, size_t first) {
    const auto antennas = batch.gather(first, [&](size_t r) { return resampled(r, samples[r]); });
    fit_paths(grid, antennas, sent[f], *doubt[f], out[first]);
  });
}

py::object bind_profile(const py::array& paths, const Input<float>& pulse, uint8_t fine) {
  Batch batch(paths);
  const size_t count = (kDelays - 1) * fine + 1;
  require_shape(pulse, {static_cast<ssize_t>(2 * count - 1)}, "pulse");
  const auto path = batch.by_row<Sample>(paths, "paths", {kDelays});
  const auto out = batch.new_by_row<Sample>({count});
  return batch.each_row([&](size_t, size_t r) { profile(path[r], pulse.data(), fine, out[r]); });
}

py::object bind_strongest_pair(const py::array& matches, const Input<float>& overlaps, Object peaks,
                               uint8_t near, uint8_t apart) {
  Batch batch(matches);
  const size_t count = batch.length(2 * near + 1);
  require_shape(overlaps, {static_cast<ssize_t>(2 * count - 1)}, "overlaps");
  const auto match = batch.by_row<Sample>(matches, "matches", {count});
  const auto peak = batch.by_row<int64_t>(peaks, "peaks");
  const auto out = batch.new_by_row<int64_t>({2});
  return batch.each_row([&](size_t, size_t r) {
    const size_t inside = std::clamp<int64_t>(*peak[r], near, count - near - 1);
    strongest_pair(match[r], count, overlaps.data(), inside, near, apart, out[r]);
  });
}

py::object bind_equalise(const Grid& grid, const py::array& halves, Object interference,
                         const py::array& paths, Object gain, Object noise, Object radians,
                         Object priors, Object doubts) {
  Batch batch(halves);
  const auto samples = batch.by_row<Sample>(halves, "samples", {grid.halves()});
  const auto stray = read_interference(batch, grid, interference);
  const auto channel = read_channels(batch, grid, paths, gain, noise);
  const auto phase = batch.by_row_if_any<float>(radians, "phase", {grid.slots});
  const auto prior = batch.by_frame<Sample>(priors, "prior", {grid.length});
  const auto doubt = batch.by_frame<double>(doubts, "doubt");
  const auto branch = batch.new_by_row<Sample>({grid.slots});
  const auto snr = batch.new_by_row<float>({grid.slots});
  const auto mean_snr = batch.new_by_row<double>();
  const auto output = batch.new_by_frame<Sample>({grid.slots});
  const auto total = batch.new_by_frame<float>({grid.slots});
  const auto leak = batch.new_by_frame<double>(), coupling = batch.new_by_frame<double>();
  const auto guards = batch.new_by_frame<Sample>({grid.length});
  return batch.each_frame([&](size_t f, size_t first) {
    const auto antennas = batch.gather(first, [&](size_t r) {
      return Reception{channel(r), samples[r], stray(r), phase[r]};
    });
    equalise(grid, antennas, prior[f], *doubt[f],
             {branch[first], snr[first], mean_snr[first], output[f], total[f], leak[f], coupling[f],
              guards[f]});
  });
}

py::object bind_strongest_tone(const Grid& grid, const py::array& values) {
  Batch batch(values);
  const size_t count = batch.length(1, grid.slots);
  const auto in = batch.by_row<Sample>(values, "values", {count});
  const auto frequency = batch.new_by_row<double>(), share = batch.new_by_row<double>();
  return batch.each_row(
      [&](size_t, size_t r) { *frequency[r] = strongest_tone(grid, in[r], count, share[r]); });
}

py::object bind_separate(const Grid& grid, const py::array& halves, Object jammed, size_t lead,
                         size_t preamble) {
  Batch batch(halves);
  require(lead <= grid.slots, "the lead is too long");
  const auto samples = batch.by_row<Sample>(halves, "samples", {grid.halves()});
  const auto is_jammed = batch.by_frame<bool>(jammed, "is_jammed");
  const auto powers = batch.new_by_row<float>({2, grid.blocks()});
  const auto found = new_interference(batch, grid);
  return batch.each_row([&](size_t f, size_t r) {
    separate(grid, samples[r], *is_jammed[f], lead, preamble, found(r), powers[r]);
  });
}

py::object bind_fourth_moments(const Grid& grid, const py::array& halves, Object carriers,
                               const Input<float>& weights) {
  Batch batch(halves);
  require_shape(weights, {static_cast<ssize_t>(grid.slots)}, "weights");
  const auto samples = batch.by_row<Sample>(halves, "samples", {grid.halves()});
  const auto carrier = read_carriers(batch, carriers);
  const auto out = batch.new_by_row<Sample>({3});
  return batch.each_row([&](size_t, size_t r) {
    fourth_moments(grid, samples[r], carrier(r), weights.data(), out[r]);
  });
}

py::object bind_fit_lead(const Grid& whole, const Grid& grid, const py::array& halves,
                         Object interference, Object gain, Object noises, Object symbols) {
  Batch batch(halves);
  require(grid.slots <= whole.slots && grid.length <= whole.length, "the lead is too long");
  const auto samples = batch.by_row<Sample>(halves, "samples", {whole.halves()});
  const auto stray = read_interference(batch, whole, interference);
  const auto channel = read_channels(batch, whole, py::none(), gain, noises);
  const auto sent = batch.by_frame<Sample>(symbols, "symbols", {grid.length});
  const auto paths = batch.new_by_row<Sample>({kDelays});
  const auto noise = batch.new_by_row<double>();
  const auto track = new_tracks(batch, whole);
  return batch.each_frame([&](size_t f, size_t first) {
    const auto antennas = batch.gather(first, [&](size_t r) {
      return Reception{channel(r), samples[r], stray(r), nullptr};
    });
    fit_lead(whole, grid, antennas, sent[f], batch.gather(first, [&](size_t r) {
      return LeadFit{paths[r], track(r), noise[r]};
    }));
  });
}

py::object bind_fit_envelope(const py::array& readings, const Input<float>& tables,
                             const Input<int32_t>& orders, const Input<double>& order_nats,
                             const Input<double>& step_nats, double least_misfit, size_t most_steps,
                             size_t step_spacing) {
  Batch batch(readings);
  const ssize_t count = orders.size();
  require(count && *orders.data() > 0 && std::is_sorted(orders.data(), orders.data() + count) &&
              order_nats.size() == count && step_nats.size() == count && most_steps <= kMostSteps,
          "the orders or the steps are out of range");
  const ssize_t terms = orders.data()[count - 1];
  require_shape(tables, {1 + 2 * terms + count, kAnySize}, "tables");
  const size_t width = tables.shape(1), blocks = batch.length(1, width);
  require(width % kPadding == 0, "tables must be whole vectors wide");
  const Curves curves{blocks,
                      width,
                      static_cast<size_t>(count),
                      orders.data(),
                      tables.data(0),
                      tables.data(1),
                      tables.data(1 + terms),
                      tables.data(1 + 2 * terms),
                      order_nats.data(),
                      step_nats.data(),
                      least_misfit,
                      most_steps,
                      step_spacing};
  const auto in = batch.by_row<float>(readings, "readings", {blocks});
  const auto smooth = batch.new_by_row<float>({blocks});
  const auto is_moving = batch.new_by_row<bool>();
  const auto places = batch.new_by_row<int64_t>({kMostSteps});
  const auto sizes = batch.new_by_row<double>({kMostSteps});
  return batch.each_row([&](size_t, size_t r) {
    fit_envelope(curves, in[r], {smooth[r], is_moving[r], places[r], sizes[r]});
  });
}

py::object bind_compare(const Grid& grid, Object fit, const py::array& models, Object variances,
                        Object energies, Object guided, Object carriers) {
  Batch batch(models);
  const size_t slots = grid.slots;
  const auto received = batch.field<Sample>(fit, "received", {slots});
  const auto stray = batch.field<Sample>(fit.attr("stray"), "at_slots", {slots});
  const auto taken = batch.field<float>(fit, "taken", {slots});
  const auto gain = batch.field<float>(fit, "gain", {slots});
  const auto model = batch.by_row<Sample>(models, "model", {grid.halves()});
  const auto variance = batch.by_frame<float>(variances, "variance", {slots});
  const auto noise = batch.field<double>(fit, "noise"),
             energy = batch.by_row<double>(energies, "energy");
  const auto may_be_guided = batch.by_row<bool>(guided, "may_be_guided");
  const auto carrier = read_carriers(batch, carriers);
  const auto step_slots = batch.field<double>(fit.attr("radio"), "step_slots", {kMostSteps});
  const auto step_gains = batch.field<double>(fit.attr("radio"), "step_gain", {kMostSteps});
  const auto track = new_tracks(batch, grid);
  const auto dc = batch.new_by_row<Sample>(), image = batch.new_by_row<Sample>();
  const auto signal = batch.new_by_row<double>(), lateness = batch.new_by_row<double>({2});
  const auto amplitudes = batch.new_by_row<float>({grid.blocks()});
  const auto pieces = batch.new_by_row<double>({grid.pieces()});
  return batch.each_row([&](size_t f, size_t r) {
    compare(grid,
            {received[r], stray[r], taken[r], model[r], gain[r], variance[f], *noise[r], *energy[r],
             *may_be_guided[r], carrier(r), step_slots[r], step_gains[r]},
            {track(r), dc[r], image[r], signal[r], lateness[r], amplitudes[r], pieces[r]});
  });
}

py::object bind_straighten(const py::array& radians, Object carriers, Object gains) {
  Batch batch(radians);
  const size_t slots = batch.length();
  const auto phase = batch.by_row<float>(radians, "phase", {slots});
  const auto gain = batch.by_row<float>(gains, "gain", {slots});
  const auto carrier = read_carriers(batch, carriers);
  const auto out = batch.new_by_row<float>({slots});
  const auto slope = batch.new_by_row<double>();
  return batch.each_row([&](size_t, size_t r) {
    *slope[r] = straighten(slots, phase[r], carrier(r), gain[r], out[r]);
  });
}

py::object bind_find_leftovers(const Grid& grid, Object fit, const py::array& halves, Object turns,
                               Object bends, Object symbols, Object variances) {
  Batch batch(halves);
  const auto channel = read_channels(batch, grid, Input<Sample>(fit.attr("paths")), fit);
  const auto samples = batch.by_row<Sample>(halves, "samples", {grid.halves()});
  const auto stray = batch.field<Sample>(fit.attr("stray"), "at_slots", {grid.slots});
  const auto turn = batch.by_row<float>(turns, "turn", {grid.slots});
  const auto phase = batch.field<float>(fit, "phase", {grid.slots});
  const auto bend = batch.by_row<double>(bends, "bend");
  const auto sent = batch.by_frame<Sample>(symbols, "symbols", {grid.length});
  const auto variance = batch.by_frame<double>(variances, "variance");
  const auto noise = batch.new_by_row<double>();
  const auto found = new_interference(batch, grid);
  return batch.each_frame([&](size_t f, size_t first) {
    const auto antennas = batch.gather(first, [&](size_t r) {
      return Refitted{channel(r), samples[r], stray[r], turn[r], phase[r], *bend[r]};
    });
    find_leftovers(grid, antennas, sent[f], *variance[f], batch.gather(first, found), noise[first]);
  });
}

// `raws` and the two that follow it are of the frames that `numbers` picks from those of `fit`.
py::object bind_place_steps(const Grid& grid, Object fit, Object turn, const py::array& model,
                            Object level, Object means, const Input<Sample>& known,
                            const Input<Sample>& points, const Input<float>& table,
                            const Input<int32_t>& numbers, const py::array& raws, Object factors,
                            Object all_terms) {
  constexpr double kFarthest = 1e8;  // so that whole numbers hold every time
  Batch whole(model), some(raws);
  const size_t slots = grid.slots, antennas = whole.antennas(), count = some.length();
  const auto frames = to_indices(numbers, whole.frames(), "frames");
  require(frames.size() == some.frames() && some.antennas() == antennas, "raw has the wrong shape");
  require_shape(known, {static_cast<ssize_t>(slots)}, "known");
  require_shape(table, {kAnySize, kAnySize}, "table");
  require(table.size() > 0, "table must not be empty");
  const receiver::Pulse pulse{table.data(), static_cast<size_t>(table.shape(0) - 1),
                              static_cast<size_t>(table.shape(1))};
  const auto resampled = read_resampled(whole, grid, fit, turn, model, level);
  const py::object branches = fit.attr("branches");
  const auto phase = whole.field<float>(fit, "phase", {slots});
  const auto branch = whole.field<Sample>(branches, "samples", {slots});
  const auto snr = whole.field<float>(branches, "snr", {slots});
  const auto output = whole.by_frame<Sample>(branches.attr("output"), "output", {slots});
  const auto total = whole.by_frame<float>(branches.attr("total"), "total", {slots});
  const auto mean = whole.by_frame<Sample>(means, "mean", {slots});
  const auto raw = some.by_row<Sample>(raws, "raw", {count});
  const auto factor = some.by_row<Sample>(factors, "factors");
  const auto terms = some.by_row<double>(all_terms, "terms", {6});
  require(std::all_of(terms[0], terms[frames.size() * antennas],
                      [](double term) { return std::abs(term) < kFarthest; }),
          "a step is out of range");
  const auto out = some.new_by_row<double>();
  const auto constellation = to_vector(points);
  return some.each_row([&](size_t frame, size_t row) {
    const size_t f = frames[frame], r = f * antennas + row % antennas;
    const double* term = terms[row];
    const Step step{raw[row], count,   *factor[row], static_cast<int64_t>(term[0]),
                    term[1],  term[2], term[3],      term[4],
                    term[5]};
    const Surroundings around{
        resampled(r, nullptr), phase[r], branch[r], snr[r], output[f], total[f], mean[f],
        known.data()};
    *out[row] = step.gain == 1 ? step.place : place_step(grid, pulse, step, around, constellation);
  });
}

py::object bind_flatten(Object found, Object wanders, Object mean_snrs, Object reliabilities) {
  Batch batch(found.attr("samples"));
  const size_t slots = batch.length(), blocks = (slots + kFrameBlock - 1) / kFrameBlock;
  const auto samples = batch.field<Sample>(found, "samples", {slots});
  const auto snr = batch.field<float>(found, "snr", {slots});
  const auto wander = batch.by_row<float>(wanders, "wander", {slots});
  const auto mean_snr = batch.by_row<double>(mean_snrs, "mean_snr");
  const auto amplitude = batch.field<double>(found.attr("alignment"), "amplitude");
  const auto noise = batch.field<double>(found.attr("alignment"), "noise");
  const auto output = batch.by_frame<Sample>(found.attr("output"), "output", {slots});
  const auto symbols = batch.by_frame<Sample>(found.attr("symbols"), "symbols", {slots});
  const auto reliability = batch.by_frame<float>(reliabilities, "reliability", {slots});
  const auto out = batch.new_by_row<Sample>({slots});
  const auto power = batch.new_by_row<float>({blocks}),
             residual = batch.new_by_row<float>({blocks});
  return batch.each_row([&](size_t f, size_t r) {
    flatten({samples[r], snr[r], wander[r], *mean_snr[r], *amplitude[r], *noise[r], output[f],
             symbols[f], reliability[f]},
            slots, out[r], power[r], residual[r]);
  });
}

}  // namespace
}  // namespace equalisation

void bind_equalisation(py::module_ module) {
  using namespace equalisation;
  module.attr("BLOCK") = kBlock;
  module.attr("COMPARED") = kCompared;
  module.attr("FFT_MULTIPLE") = kFftMultiple;
  module.attr("GUARD") = kGuard;
  module.attr("LEAST_NOISE") = kLeastNoise;
  module.attr("MOST_STEPS") = kMostSteps;
  module.attr("PADDING") = kPadding;
  module.attr("REACH") = kReach;
  module.attr("STEPS") = kSteps;
  py::class_<Grid>(module, "Grid").def(py::init(&make_grid));
  module.def("by_slot", bind_by_slot);
  module.def("compare", bind_compare);
  module.def("equalise", bind_equalise);
  module.def("find_leftovers", bind_find_leftovers);
  module.def("fit_envelope", bind_fit_envelope);
  module.def("fit_lead", bind_fit_lead);
  module.def("fit_paths", bind_fit_paths);
  module.def("flatten", bind_flatten);
  module.def("fourth_moments", bind_fourth_moments);
  module.def("place_steps", bind_place_steps);
  module.def("profile", bind_profile);
  module.def("separate", bind_separate);
  module.def("shape", bind_shape);
  module.def("straighten", bind_straighten);
  module.def("strongest_pair", bind_strongest_pair);
  module.def("strongest_tone", bind_strongest_tone);
  module.def("taper", bind_taper);
  module.def("turn", bind_turn);
}

}  // namespace phasenoise
