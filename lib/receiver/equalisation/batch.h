// Checking and allocating the arrays of one call, for the bindings.
#pragma once

#include <algorithm>
#include <string>
#include <vector>

#include "support/arrays.h"
#include "support/denormals.h"

namespace phasenoise::equalisation {

// An array's memory, by row. That of None gives null.
template <class T>
struct Rows {
  T* first;
  size_t size;
  T* operator[](size_t row) const { return first ? first + row * size : nullptr; }
};

// The leading axes that the arrays of a call share. A *row* is an antenna in a frame.
class Batch {
 public:
  using Shape = std::initializer_list<size_t>;

  // All axes of `like` but the last.
  explicit Batch(const py::array& like) {
    require(like.ndim() >= 2, "an array has too few axes");
    rows_.assign(like.shape(), like.shape() + like.ndim() - 1);
    frames_.assign(rows_.begin(), rows_.end() - 1);
    length_ = like.shape(like.ndim() - 1);
    for (size_t size : frames_) frame_count_ *= size;
  }

  size_t frames() const { return frame_count_; }
  size_t antennas() const { return rows_.back(); }

  // The last axis of `like`, which must be in this range.
  size_t length(size_t least = 1, size_t most = SIZE_MAX) const {
    require(length_ >= least && length_ <= most, "an array has the wrong length");
    return length_;
  }

  // An array with the further axes of `shape`.
  template <class T>
  Rows<const T> by_row(py::handle array, const char* name, Shape shape = {}) {
    return read<T>(array, name, rows_, shape);
  }
  template <class T>
  Rows<const T> by_frame(py::handle array, const char* name, Shape shape = {}) {
    return read<T>(array, name, frames_, shape);
  }
  template <class T>
  Rows<const T> by_row_if_any(py::handle array, const char* name, Shape shape) {
    return array.is_none() ? Rows<const T>{} : by_row<T>(array, name, shape);
  }
  template <class T>
  Rows<const T> field(py::handle owner, const char* name, Shape shape = {}) {
    return by_row<T>(owner.attr(name), name, shape);
  }

  // A new array. A run returns those in the order in which they were made.
  template <class T>
  Rows<T> new_by_row(Shape shape = {}) {
    return make<T>(rows_, shape);
  }
  template <class T>
  Rows<T> new_by_frame(Shape shape = {}) {
    return make<T>(frames_, shape);
  }

  // On one thread, as the equaliser shares whole frames out among its own.
  template <class Work>
  py::object each_frame(const Work& work) const {
    {
      const py::gil_scoped_release release;
      const FlushDenormals flush;
      for (size_t frame = 0; frame < frames(); ++frame) work(frame, frame * antennas());
    }
    return results_.size() == 1 ? py::object(results_[0]) : py::tuple(results_);
  }
  template <class Work>
  py::object each_row(const Work& work) const {
    return each_frame([&](size_t frame, size_t first) {
      for (size_t m = 0; m < antennas(); ++m) work(frame, first + m);
    });
  }

  // `of_row` for each antenna of the frame whose first row that is.
  template <class OfRow>
  auto gather(size_t first, const OfRow& of_row) const {
    std::vector<decltype(of_row(first))> values;
    for (size_t m = 0; m < antennas(); ++m) values.push_back(of_row(first + m));
    return values;
  }

 private:
  static size_t extend(std::vector<py::ssize_t>& axes, Shape shape) {
    size_t size = 1;
    for (size_t axis : shape) axes.push_back(axis), size *= axis;
    return size;
  }

  template <class T>
  Rows<const T> read(py::handle values, const char* name, std::vector<py::ssize_t> axes,
                     Shape shape) {
    const Input<T> array(py::reinterpret_borrow<py::object>(values));
    const size_t size = extend(axes, shape);
    if (!std::equal(axes.begin(), axes.end(), array.shape(), array.shape() + array.ndim())) {
      throw std::invalid_argument(std::string(name) + " has the wrong shape");
    }
    inputs_.append(array);
    return {array.data(), size};
  }

  template <class T>
  Rows<T> make(std::vector<py::ssize_t> axes, Shape shape) {
    const size_t size = extend(axes, shape);
    py::array_t<T> array(axes);
    results_.append(array);
    return {array.mutable_data(), size};
  }

  std::vector<py::ssize_t> rows_, frames_;
  size_t length_, frame_count_ = 1;
  py::list inputs_, results_;  // inputs may be converted copies, which must live as long
};

}  // namespace phasenoise::equalisation
