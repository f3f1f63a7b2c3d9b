#include <algorithm>
#include <cmath>
#include <optional>

#include "receiver/equalisation/kernels.h"
#include "support/arrays.h"
#include "support/denormals.h"

namespace phasenoise {
namespace equalisation {
namespace {

using py::ssize_t;

// An array's memory, by row.
template <class T>
struct Rows {
  T* first;
  size_t size;
  T* operator[](size_t row) const { return first ? first + row * size : nullptr; }
};

// The leading axes that the arrays of one call share, such as frames and antennas.
class Batch {
 public:
  // All axes of `like` but the last so many.
  explicit Batch(const py::array& like, ssize_t others = 1) {
    require(like.ndim() >= others, "an array has too few axes");
    shape_.assign(like.shape(), like.shape() + like.ndim() - others);
    for (ssize_t size : shape_) count_ *= size;
  }

  // The rows of `array`, which must have the further axes of `shape`.
  template <class T>
  Rows<const T> read(const Input<T>& array, const char* name,
                     std::initializer_list<size_t> shape = {}) const {
    const auto expected = with(shape);
    require(
        std::equal(expected.begin(), expected.end(), array.shape(), array.shape() + array.ndim()),
        std::string(name) + " has the wrong shape");
    return {array.data(), count_ ? array.size() / count_ : 0};
  }

  // Those of a new array, which `run` will return.
  template <class T>
  Rows<T> make(std::initializer_list<size_t> shape = {}) {
    py::array_t<T> array(with(shape));
    results_.append(array);
    return {array.mutable_data(), count_ ? array.size() / count_ : 0};
  }

  // On one thread, as the equaliser shares whole frames out among its own.
  template <class Work>
  py::object run(const Work& work) const {
    {
      const py::gil_scoped_release release;
      const FlushDenormals flush;
      for (size_t row = 0; row < count_; ++row) work(row);
    }
    return results_.size() == 1 ? py::object(results_[0]) : py::tuple(results_);
  }

 private:
  std::vector<ssize_t> with(std::initializer_list<size_t> more) const {
    auto shape = shape_;
    shape.insert(shape.end(), more.begin(), more.end());
    return shape;
  }

  std::vector<ssize_t> shape_;
  size_t count_ = 1;
  py::list results_;
};

size_t last_axis(const py::array& array, size_t least, size_t most, const char* name) {
  const size_t size = array.ndim() ? array.shape(array.ndim() - 1) : 0;
  require(size >= least && size <= most, std::string(name) + " has the wrong length");
  return size;
}

size_t antennas_of(const py::array& array) {
  require_shape(array, {kAnySize, kAnySize, kAnySize}, "an array by frame and antenna");
  return array.shape(1);
}

Grid make_grid(size_t slots, const Input<float>& tables) {
  require_shape(tables, {4, kAnySize}, "tables");
  const size_t halves = tables.shape(1), length = halves / 2;
  require(slots > 0 && slots < length && slots + 2 * kGuard <= length, "the slots do not fit");
  const auto table = [&](size_t row) {
    return std::vector<float>(tables.data(row), tables.data(row) + halves);
  };
  return {slots, length, table(0), table(1), table(2), table(3), Fft(length), Fft(halves)};
}

py::object turn_rows(const Input<Sample>& values, const Input<float>& radians) {
  Batch rows(values);
  const size_t count = last_axis(values, 0, SIZE_MAX, "values");
  const auto in = rows.read(values, "values", {count});
  const auto phase = rows.read(radians, "radians", {count});
  const auto out = rows.make<Sample>({count});
  return rows.run([&](size_t r) { turn(in[r], phase[r], count, out[r]); });
}

py::object turn_half_rows(const Grid& grid, const Input<Sample>& halves,
                          const Input<float>& radians) {
  Batch rows(halves);
  const size_t count = last_axis(radians, 1, grid.slots, "radians");
  const auto in = rows.read(halves, "halves", {grid.halves()});
  const auto phase = rows.read(radians, "radians", {count});
  const auto out = rows.make<Sample>({grid.halves()});
  return rows.run([&](size_t r) { turn_halves(grid, in[r], phase[r], count, out[r]); });
}

py::object taper_rows(const Grid& grid, const Input<Sample>& halves, const Input<Sample>& factors,
                      float largest) {
  Batch rows(halves);
  const size_t count = last_axis(halves, 0, grid.halves(), "halves");
  const auto in = rows.read(halves, "halves", {count}), factor = rows.read(factors, "factors");
  const auto out = rows.make<Sample>({grid.halves()});
  return rows.run([&](size_t r) { taper(grid, in[r], count, *factor[r], largest, out[r]); });
}

py::object shape_frames(const Grid& grid, const Input<Sample>& symbols, const Input<Sample>& paths,
                        const std::optional<std::pair<Input<Sample>, Input<float>>>& received) {
  Batch frames(paths, 2);
  const size_t antennas = antennas_of(paths);
  const auto sent = frames.read(symbols, "symbols", {grid.length});
  const auto path = frames.read(paths, "paths", {antennas, kDelays});
  Rows<const Sample> samples{};
  Rows<const float> gain{};
  if (received) {
    samples = frames.read(received->first, "samples", {antennas, grid.halves()});
    gain = frames.read(received->second, "gain", {antennas, grid.slots});
  }
  const auto out = frames.make<Sample>({antennas, grid.halves()});
  return frames.run([&](size_t f) {
    shape(grid, {antennas, path[f], gain[f]}, sent[f], samples[f], out[f]);
  });
}

py::object signal_densities(const Grid& grid, const Input<Sample>& paths) {
  Batch rows(paths);
  const auto path = rows.read(paths, "paths", {kDelays});
  const auto out = rows.make<float>({grid.halves()});
  return rows.run([&](size_t r) { signal_density(grid, path[r], out[r]); });
}

py::object fit_frame_paths(const Grid& grid, const Input<Sample>& cleans,
                           const Input<Sample>& paths, const Input<Sample>& models,
                           const Input<float>& gains, const Input<float>& colours,
                           const Input<double>& noises, const Input<Sample>& symbols,
                           const Input<double>& doubts) {
  Batch frames(cleans, 2);
  const size_t antennas = antennas_of(cleans);
  const auto clean = frames.read(cleans, "clean", {antennas, grid.halves()});
  const auto path = frames.read(paths, "paths", {antennas, kDelays});
  const auto model = frames.read(models, "model", {antennas, grid.halves()});
  const auto gain = frames.read(gains, "gain", {antennas, grid.slots});
  const auto colour = frames.read(colours, "colour", {antennas, grid.halves()});
  const auto noise = frames.read(noises, "noise", {antennas}), doubt = frames.read(doubts, "doubt");
  const auto sent = frames.read(symbols, "symbols", {grid.length});
  const auto out = frames.make<Sample>({antennas, kDelays});
  return frames.run([&](size_t f) {
    fit_paths(
        grid,
        {antennas, clean[f], path[f], model[f], gain[f], colour[f], noise[f], sent[f], *doubt[f]},
        out[f]);
  });
}

py::object profiles(const Input<Sample>& paths, const Input<float>& pulse, uint8_t fine) {
  Batch rows(paths);
  const size_t count = (kDelays - 1) * fine + 1;
  require_shape(pulse, {static_cast<ssize_t>(2 * count - 1)}, "pulse");
  const auto path = rows.read(paths, "paths", {kDelays});
  const auto out = rows.make<Sample>({count});
  return rows.run([&](size_t r) { profile(path[r], pulse.data(), fine, out[r]); });
}

py::object strongest_pairs(const Input<Sample>& matches, const Input<float>& overlaps,
                           const Input<int32_t>& peaks, uint8_t near, uint8_t apart) {
  Batch rows(matches);
  const size_t count = last_axis(matches, 2 * near + 1, SIZE_MAX, "matches");
  require_shape(overlaps, {static_cast<ssize_t>(2 * count - 1)}, "overlaps");
  const auto match = rows.read(matches, "matches", {count});
  const auto peak = rows.read(peaks, "peaks");
  const auto out = rows.make<int64_t>({2});
  return rows.run([&](size_t r) {
    const size_t inside = std::clamp<int64_t>(*peak[r], near, count - near - 1);
    strongest_pair(match[r], count, overlaps.data(), inside, near, apart, out[r]);
  });
}

py::object equalise_frames(const Grid& grid, const Input<Sample>& halves,
                           const Input<Sample>& all_tones, const Input<float>& colours,
                           const Input<double>& noises, const Input<Sample>& paths,
                           const Input<float>& gains, const Input<Sample>& priors,
                           const Input<double>& doubts) {
  Batch frames(halves, 2);
  const size_t antennas = antennas_of(halves);
  const auto samples = frames.read(halves, "samples", {antennas, grid.halves()});
  const auto tones = frames.read(all_tones, "tones", {antennas, grid.halves()});
  const auto colour = frames.read(colours, "colour", {antennas, grid.halves()});
  const auto noise = frames.read(noises, "noise", {antennas}), doubt = frames.read(doubts, "doubt");
  const auto path = frames.read(paths, "paths", {antennas, kDelays});
  const auto gain = frames.read(gains, "gain", {antennas, grid.slots});
  const auto prior = frames.read(priors, "prior", {grid.length});
  const auto branches = frames.make<Sample>({antennas, grid.slots});
  const auto snr = frames.make<float>({antennas, grid.slots});
  const auto leak = frames.make<double>(), coupling = frames.make<double>();
  const auto guards = frames.make<Sample>({grid.length});
  return frames.run([&](size_t f) {
    equalise(grid, {samples[f], tones[f], colour[f], noise[f]}, {antennas, path[f], gain[f]},
             prior[f], *doubt[f], {branches[f], snr[f], guards[f], leak[f], coupling[f]});
  });
}

py::object find_interferences(const Grid& grid, const Input<Sample>& residuals,
                              const Input<float>& window, const Input<float>& floors,
                              const std::optional<std::pair<Input<float>, Input<double>>>& taken) {
  Batch rows(residuals);
  const size_t halves = grid.halves();
  require_shape(window, {static_cast<ssize_t>(halves)}, "window");
  const auto residual = rows.read(residuals, "residual", {halves});
  const auto floor = rows.read(floors, "floor", {halves});
  const auto phase = taken ? rows.read(taken->first, "phase", {grid.slots}) : Rows<const float>{};
  const auto bend = taken ? rows.read(taken->second, "bend") : Rows<const double>{};
  const auto tones = rows.make<Sample>({halves}), rest = rows.make<Sample>({halves});
  const auto colour = rows.make<float>({halves});
  const auto power = rows.make<double>(), frequency = rows.make<double>();
  const auto depth = rows.make<double>(), passed = rows.make<double>();
  const auto is_band = rows.make<bool>();
  return rows.run([&](size_t r) {
    find_interference(
        grid, residual[r], window.data(), floor[r], {phase[r], taken ? *bend[r] : 0},
        {tones[r], rest[r], colour[r], power[r], frequency[r], depth[r], passed[r], is_band[r]});
  });
}

py::object strongest_tones(const Grid& grid, const Input<Sample>& values) {
  Batch rows(values);
  const size_t count = last_axis(values, 1, grid.length, "values");
  const auto in = rows.read(values, "values", {count});
  const auto tone = rows.make<Sample>({count});
  const auto frequency = rows.make<double>();
  return rows.run([&](size_t r) { *frequency[r] = strongest_tone(grid, in[r], count, tone[r]); });
}

py::object densities(const Grid& grid, const Input<Sample>& halves, const Input<float>& window,
                     double smoothing) {
  Batch rows(halves);
  require_shape(window, {static_cast<ssize_t>(grid.halves())}, "window");
  const auto in = rows.read(halves, "halves", {grid.halves()});
  const auto out = rows.make<float>({grid.halves()});
  return rows.run([&](size_t r) { density(grid, in[r], window.data(), smoothing, out[r]); });
}

py::object track_phases(const Input<Sample>& products, const Input<double>& noises,
                        const std::vector<int32_t>& reaches, double shorter_nats) {
  Batch rows(products);
  require(
      !reaches.empty() && std::is_sorted(reaches.rbegin(), reaches.rend()) && reaches.back() > 0,
      "reaches must fall, and be 1 or more");
  const size_t count = last_axis(products, 1, SIZE_MAX, "products");
  const auto in = rows.read(products, "products", {count});
  const auto noise = rows.read(noises, "noise");
  const auto phase = rows.make<float>({count});
  const auto reach = rows.make<int32_t>();
  return rows.run([&](size_t r) {
    *reach[r] = track_phase(in[r], count, reaches.data(), reaches.size(), *noise[r], shorter_nats,
                            phase[r]);
  });
}

py::object fit_envelopes(const Input<float>& readings, const Input<float>& tables,
                         const std::vector<int32_t>& orders, const std::vector<double>& order_nats,
                         const std::vector<double>& step_nats, double least_misfit,
                         size_t most_steps, size_t step_spacing) {
  Batch rows(readings);
  const size_t count = orders.size();
  require(count && orders[0] > 0 && std::is_sorted(orders.begin(), orders.end()) &&
              order_nats.size() == count && step_nats.size() == count && most_steps <= kMostSteps,
          "the orders or the steps are out of range");
  const size_t terms = orders.back();
  require_shape(tables, {static_cast<ssize_t>(1 + 2 * terms + count), kAnySize}, "tables");
  const size_t width = tables.shape(1), blocks = last_axis(readings, 1, width, "readings");
  require(width % kPadding == 0, "tables must be whole vectors wide");
  const Curves curves{blocks,
                      width,
                      count,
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
  const auto in = rows.read(readings, "readings", {blocks});
  const auto smooth = rows.make<float>({blocks});
  const auto is_moving = rows.make<bool>();
  const auto places = rows.make<int64_t>({kMostSteps});
  const auto sizes = rows.make<double>({kMostSteps});
  return rows.run([&](size_t r) {
    fit_envelope(curves, in[r], {smooth[r], is_moving[r], places[r], sizes[r]});
  });
}

py::object compare_frames(const Grid& grid, const Input<Sample>& cleans,
                          const Input<Sample>& models, const Input<float>& gains,
                          const Input<float>& phases, const Input<float>& carriers,
                          const Input<float>& all_steps, const Input<float>& variances) {
  Batch rows(cleans);
  const size_t slots = grid.slots, antennas = antennas_of(cleans);
  const auto clean = rows.read(cleans, "clean", {slots});
  const auto model = rows.read(models, "model", {grid.halves()});
  const auto gain = rows.read(gains, "gain", {slots}), phase = rows.read(phases, "phase", {slots});
  const auto carrier = rows.read(carriers, "carrier", {slots});
  const auto steps = rows.read(all_steps, "steps", {slots});
  const auto variance = Batch(cleans, 2).read(variances, "variance", {slots});
  const auto residue = rows.make<float>({sizeof(Residue) / sizeof(float)});
  const auto amplitudes = rows.make<float>({slots});
  return rows.run([&](size_t r) {
    compare(grid,
            {clean[r], model[r], gain[r], phase[r], carrier[r], steps[r], variance[r / antennas]},
            reinterpret_cast<Residue*>(residue[r]), amplitudes[r]);
  });
}

py::object place_steps(const Input<Sample>& raws, const Input<float>& table,
                       const Input<double>& all_times, const Input<Sample>& all_terms,
                       const Input<float>& snrs, const Input<double>& all_levels,
                       const Input<int64_t>& ranges, const Input<Sample>& points) {
  constexpr double kFarthest = 1e9;  // samples, so that whole numbers hold them
  Batch rows(raws);
  const size_t count = last_axis(raws, 1, SIZE_MAX, "raw");
  require_shape(table, {kAnySize, kAnySize}, "table");
  require(table.size() > 0 && points.size() > 0, "table and points must not be empty");
  require(std::all_of(all_times.data(), all_times.data() + all_times.size(),
                      [](double time) { return std::abs(time) < kFarthest; }),
          "a time is out of range");
  const size_t phases = table.shape(0) - 1, taps = table.shape(1);
  const auto raw = rows.read(raws, "raw", {count});
  const auto times = rows.read(all_times, "times", {kCompared});
  const auto terms = rows.read(all_terms, "terms", {5, kCompared});
  const auto snr = rows.read(snrs, "snr", {kCompared});
  const auto levels = rows.read(all_levels, "levels", {3});
  const auto range = rows.read(ranges, "range", {2});
  const auto out = rows.make<int64_t>();
  return rows.run([&](size_t r) {
    const Rows<const Sample> term{terms[r], kCompared};
    const auto inside = [&](int64_t n) { return std::clamp<int64_t>(n, 0, count); };
    *out[r] =
        place_step({raw[r], count, table.data(), phases, taps, times[r], term[0], term[1], term[2],
                    term[3], term[4], snr[r], levels[r][0], levels[r][1], levels[r][2]},
                   inside(range[r][0]), inside(range[r][1]), points.data(), points.size());
  });
}

}  // namespace
}  // namespace equalisation

void bind_equalisation(py::module_ module) {
  using namespace equalisation;
  module.attr("COMPARED") = kCompared;
  module.attr("FFT_MULTIPLE") = kFftMultiple;
  module.attr("GUARD") = kGuard;
  module.attr("MOST_STEPS") = kMostSteps;
  module.attr("PADDING") = kPadding;
  module.attr("REACH") = kReach;
  module.attr("SMOOTHING") = kSmoothing;
  module.attr("STEPS") = kSteps;
  py::class_<Grid>(module, "Grid").def(py::init(&make_grid));
  module.def("compare", compare_frames);
  module.def("density", densities);
  module.def("equalise", equalise_frames);
  module.def("find_interference", find_interferences);
  module.def("fit_envelope", fit_envelopes);
  module.def("fit_paths", fit_frame_paths);
  module.def("place_steps", place_steps);
  module.def("profile", profiles);
  module.def("shape", shape_frames);
  module.def("signal_density", signal_densities);
  module.def("strongest_pair", strongest_pairs);
  module.def("strongest_tone", strongest_tones);
  module.def("taper", taper_rows);
  module.def("track_phase", track_phases);
  module.def("turn", turn_rows);
  module.def("turn_halves", turn_half_rows);
}

}  // namespace phasenoise
