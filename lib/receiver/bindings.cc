#include <algorithm>
#include <cmath>
#include <mutex>
#include <optional>
#include <tuple>

#include "support/arrays.h"
#include "receiver/kernels.h"
#include "support/parallel.h"

namespace phasenoise {
namespace receiver {
namespace {

using py::ssize_t;

constexpr double kFarthest = 1e15;  // samples; times beyond it would overflow as integers
constexpr double kLongestPeriod = 1e4;
constexpr ssize_t kMostOutputs = 1 << 26;

template <class T>
bool all_within(const Input<T>& values, double low, double high) {
  return std::all_of(values.data(), values.data() + values.size(),
                     [&](T value) { return value >= low && value <= high; });
}

// Samples held as (antennas, 2, capacity), of which the first `length` are in use.
class Window {
 public:
  Window(const Input<float>& planes, ssize_t length, const Input<int32_t>& antennas)
      : planes_(planes.data()), antennas_(antennas.data()), length_(length) {
    require_shape(planes, {kAnySize, 2, kAnySize}, "planes");
    require_shape(antennas, {kAnySize}, "antennas");
    capacity_ = planes.shape(2);
    require(length >= 0 && length <= capacity_, "length is outside the planes");
    require(all_within(antennas, 0, planes.shape(0) - 1.0), "no such antenna");
  }

  Signal row(ssize_t index) const {
    const float* re = planes_ + 2 * capacity_ * antennas_[index];
    return {re, re + capacity_, length_};
  }

 private:
  const float* planes_;
  const int32_t* antennas_;
  ssize_t length_, capacity_;
};

Pulse pulse_of(const Input<float>& table) {
  require_shape(table, {kAnySize, kAnySize}, "table");
  require(table.shape(0) >= 2 && table.shape(1) > 0 && table.shape(1) % kMaxLanes == 0,
          "table needs two rows or more, of whole vectors");
  return {table.data(), static_cast<size_t>(table.shape(0) - 1),
          static_cast<size_t>(table.shape(1))};
}

Frame frame_of(const Input<Complex>& samples, ssize_t index) {
  const size_t antennas = samples.shape(1), slots = samples.shape(2);
  return {samples.data() + index * antennas * slots, antennas, slots};
}

py::array_t<int64_t> store(const Input<Complex>& samples, py::array planes, ssize_t offset) {
  require_shape(samples, {kAnySize, kAnySize}, "samples");
  const ssize_t count = samples.shape(0), antennas = samples.shape(1);
  float* out = writable<float>(planes, {antennas, 2, kAnySize}, "planes");
  const ssize_t capacity = planes.shape(2);
  require(offset >= 0 && offset <= capacity - count, "the samples do not fit");
  py::array_t<int64_t> unusable(antennas);
  int64_t* counts = unusable.mutable_data();
  std::fill_n(counts, antennas, 0);
  {
    py::gil_scoped_release release;
    constexpr ssize_t kRun = 1 << 13;
    std::mutex mutex;
    for_each_row((count + kRun - 1) / kRun, kRun * antennas, [&](ssize_t run) {
      const ssize_t first = run * kRun;
      std::vector<int64_t> found(antennas);
      split_planes(samples.data() + first * antennas, std::min(kRun, count - first), antennas,
                   out + offset + first, capacity, found.data());
      const std::lock_guard lock(mutex);
      for (ssize_t m = 0; m < antennas; ++m) counts[m] += found[m];
    });
  }
  return unusable;
}

py::array_t<float> excise_rows(const Input<float>& planes, ssize_t length, py::array cleaned,
                               const Input<int32_t>& antennas, const Input<int64_t>& spans,
                               const Input<bool>& notches, const Input<float>& taper,
                               ssize_t part_length) {
  const Window window(planes, length, antennas);
  const ssize_t rows = antennas.size(), size = taper.size(), capacity = planes.shape(2);
  float* out = writable<float>(cleaned, {planes.shape(0), 2, capacity}, "cleaned");
  require_shape(spans, {rows, 2}, "spans");
  require_shape(notches, {rows, size}, "notches");
  require(size > 0 && size % 2 == 0 && size <= length, "a block must be even, and fit");
  require(part_length > 0 && part_length % kMaxLanes == 0, "parts must be whole vectors");
  const int64_t* ends = spans.data();
  ssize_t shortest = length;
  for (ssize_t r = 0; r < rows; ++r) {
    shortest = std::min<ssize_t>(shortest, ends[2 * r + 1] - ends[2 * r]);
  }
  require(all_within(spans, 0, length) && shortest > 0, "a span is empty or outside");
  const ssize_t parts = shortest / part_length;
  py::array_t<float> sums({ssize_t{2}, rows, parts});
  float* match = sums.mutable_data();
  {
    py::gil_scoped_release release;
    for_each_row(rows, shortest, [&](ssize_t r) {
      float* re = out + 2 * capacity * antennas.data()[r];
      excise(window.row(r), {notches.data() + r * size, taper.data(), static_cast<size_t>(size)},
             ends[2 * r], ends[2 * r + 1],
             {re, re + capacity, static_cast<size_t>(parts), static_cast<size_t>(part_length),
              match + r * parts, match + (rows + r) * parts});
    });
  }
  return sums;
}

// The images, (rows); steps, (rows, steps, 2); and ramps, (rows), of `Distortion`.
using Distortions = std::optional<std::tuple<Input<Complex>, Input<double>, Input<double>>>;

void check(const Distortions& distortions, ssize_t rows) {
  if (!distortions) return;
  const auto& [images, steps, ramps] = *distortions;
  require_shape(images, {rows}, "images");
  require_shape(steps, {rows, kAnySize, 2}, "steps");
  require_shape(ramps, {rows}, "ramps");
  require(all_within(steps, -kFarthest, kFarthest) && all_within(ramps, -1, 1),
          "a step or a ramp is out of range");
}

Distortion distortion_of(const Distortions& distortions, ssize_t row) {
  if (!distortions) return {};
  const auto& [images, steps, ramps] = *distortions;
  const size_t count = steps.shape(1);
  return {images.data()[row], steps.data() + 2 * count * row, count, ramps.data()[row]};
}

py::array_t<Complex> resample_rows(const Input<float>& planes, ssize_t length,
                                   const Input<float>& table, const Input<int32_t>& antennas,
                                   const Input<double>& starts, const Input<double>& periods,
                                   const Input<double>& frequencies, const Input<Complex>& dc,
                                   ssize_t count, const Distortions& distortions) {
  const Window window(planes, length, antennas);
  const Pulse pulse = pulse_of(table);
  const ssize_t rows = antennas.size();
  require_shape(starts, {rows}, "starts");
  require_shape(periods, {rows}, "periods");
  require_shape(frequencies, {rows}, "frequencies");
  require_shape(dc, {rows}, "dc");
  check(distortions, rows);
  require(all_within(starts, -kFarthest, kFarthest) && all_within(frequencies, -1e3, 1e3) &&
              all_within(periods, 1 / kLongestPeriod, kLongestPeriod) && count >= 0 &&
              count <= kMostOutputs,
          "a start, period, frequency or count is out of range");
  py::array_t<Complex> out({rows, count});
  Complex* values = out.mutable_data();
  {
    py::gil_scoped_release release;
    for_each_row(rows, count, [&](ssize_t r) {
      const Grid grid{starts.data()[r], periods.data()[r], frequencies.data()[r], dc.data()[r]};
      resample(window.row(r), pulse, grid, distortion_of(distortions, r), count,
               values + r * count);
    });
  }
  return out;
}

py::array_t<float> correlate_rows(const Input<float>& planes, ssize_t length,
                                  const Input<float>& table, const Input<int32_t>& antennas,
                                  const Input<double>& starts, const Input<Complex>& patterns,
                                  ssize_t count, double samples_per_symbol, size_t steps,
                                  const Input<double>& bands, size_t side_bins, double bin_width,
                                  size_t segment, size_t pieces) {
  const Window window(planes, length, antennas);
  const Pulse pulse = pulse_of(table);
  const ssize_t rows = antennas.size();
  require_shape(starts, {rows}, "starts");
  require_shape(patterns, {rows, kAnySize}, "patterns");
  require_shape(bands, {kAnySize}, "bands");
  const size_t pattern_length = patterns.shape(1);
  require(count >= 0 && count <= kMostOutputs && count % kMaxLanes == 0,
          "count must be whole vectors");
  require(all_within(starts, -kFarthest, kFarthest) && all_within(bands, -1, 1) &&
              samples_per_symbol >= 1 && samples_per_symbol <= kLongestPeriod && steps >= 1 &&
              steps <= 64 && side_bins <= 4096 && std::abs(bin_width) <= 1 && segment >= 1 &&
              segment <= pattern_length && pieces >= 1 && pieces <= pattern_length,
          "the search is out of range");
  const Search search{
      samples_per_symbol, steps,     bands.data(), static_cast<size_t>(bands.size()),
      side_bins,          bin_width, segment,      pieces};
  py::array_t<float> out({ssize_t{3}, rows, count});
  float* values = out.mutable_data();
  {
    py::gil_scoped_release release;
    for_each_row(rows, count, [&](ssize_t r) {
      float* share = values + r * count;
      correlate(window.row(r), pulse, search, starts.data()[r],
                patterns.data() + r * pattern_length, pattern_length, count,
                {share, share + rows * count, share + 2 * rows * count});
    });
  }
  return out;
}

py::array_t<float> pool_shares(const Input<float>& shares, ssize_t skew, double freedom,
                               float silent) {
  require_shape(shares, {kAnySize, kAnySize}, "shares");
  require(skew >= 0 && skew <= shares.shape(1) / 2, "skew is out of range");
  const size_t antennas = shares.shape(0), stride = shares.shape(1), count = stride - 2 * skew;
  const size_t run = 2048 + 8 * skew;  // positions, that stay in cache
  py::array_t<float> out({size_t{2}, count});
  float* pooled = out.mutable_data();
  {
    py::gil_scoped_release release;
    for_each_row((count + run - 1) / run, run, [&](size_t r) {
      const size_t first = r * run;
      pool({shares.data() + first, antennas, stride}, {static_cast<size_t>(skew), freedom, silent},
           std::min(run, count - first), pooled + first, pooled + count + first);
    });
  }
  return out;
}

py::array_t<float> nats_of_coherence(const Input<float>& seen, const Input<float>& expected,
                                     double length) {
  require(seen.size() == expected.size(), "seen and expected differ in size");
  py::array_t<float> nats(std::vector<ssize_t>(seen.shape(), seen.shape() + seen.ndim()));
  coherence_nats(seen.data(), expected.data(), seen.size(), length, nats.mutable_data());
  return nats;
}

py::tuple fit_frames(const Input<Complex>& samples, const Input<Complex>& symbols,
                     const Input<float>& slope, const Input<double>& spin,
                     const Input<double>& dc_spin, const Input<int32_t>& reach) {
  require_shape(samples, {kAnySize, kAnySize, kAnySize}, "samples");
  const ssize_t frames = samples.shape(0), antennas = samples.shape(1), slots = samples.shape(2);
  require_shape(symbols, {frames, slots}, "symbols");
  require_shape(slope, {kAnySize}, "slope");
  require_shape(spin, {frames, antennas}, "spin");
  require_shape(dc_spin, {frames, antennas}, "dc_spin");
  require_shape(reach, {frames, antennas}, "reach");
  require(slots > 0 && all_within(reach, 1, INT32_MAX), "slots and reach must be 1 or more");
  const ssize_t blocks = (slots + kFitBlock - 1) / kFitBlock;
  constexpr ssize_t kFields = sizeof(Fitted) / sizeof(float);
  py::array_t<float> fitted({frames, antennas, kFields}), information({frames, ssize_t{3}});
  py::array_t<float> power({frames, antennas, blocks}), residual({frames, antennas, blocks});
  py::array_t<Complex> steady({frames, antennas, slots}), combined({frames, slots});
  const Fit out{reinterpret_cast<Fitted*>(fitted.mutable_data()),
                steady.mutable_data(),
                combined.mutable_data(),
                information.mutable_data(),
                power.mutable_data(),
                residual.mutable_data()};
  {
    py::gil_scoped_release release;
    for_each_row(frames, antennas * slots, [&](ssize_t f) {
      const ssize_t first = f * antennas;
      const Model model{
          symbols.data() + f * slots, slope.data(),           static_cast<size_t>(slope.size()),
          spin.data() + first,        dc_spin.data() + first, reach.data() + first};
      fit(frame_of(samples, f), model,
          {out.antennas + first, out.steady + first * slots, out.combined + f * slots,
           out.information + 3 * f, out.power + first * blocks, out.residual + first * blocks});
    });
  }
  return py::make_tuple(fitted, steady, combined, information, power, residual);
}

}  // namespace
}  // namespace receiver

void bind_receiver(py::module_ module) {
  using namespace receiver;
  using namespace py::literals;
  module.attr("LANES") = kMaxLanes;
  module.attr("FIT_BLOCK") = kFitBlock;
  module.attr("LARGEST") = kLargest;
  module.attr("LEAST_UNEXPLAINED") = kLeastUnexplained;
  module.def("store", store, "samples"_a, "planes"_a, "offset"_a);
  module.def("excise", excise_rows, "planes"_a, "length"_a, "cleaned"_a, "antennas"_a, "spans"_a,
             "notches"_a, "taper"_a, "part_length"_a);
  module.def("resample", resample_rows, "planes"_a, "length"_a, "table"_a, "antennas"_a, "starts"_a,
             "periods"_a, "frequencies"_a, "dc"_a, "count"_a, "distortions"_a = py::none());
  module.def("correlate", correlate_rows, "planes"_a, "length"_a, "table"_a, "antennas"_a,
             "starts"_a, "patterns"_a, "count"_a, "samples_per_symbol"_a, "steps"_a, "bands"_a,
             "side_bins"_a, "bin_width"_a, "segment"_a, "pieces"_a);
  module.def("pool", pool_shares, "shares"_a, "skew"_a, "freedom"_a, "silent"_a);
  module.def("coherence_nats", nats_of_coherence, "seen"_a, "expected"_a, "length"_a);
  module.def("fit", fit_frames, "samples"_a, "symbols"_a, "slope"_a, "spin"_a, "dc_spin"_a,
             "reach"_a);
}

}  // namespace phasenoise
