// The plan of a Stockham transform, for use between other vector loops on the same planes.
//
// FFTW would do, but at these sizes it is several times slower unless it plans by timing, which
// changes the rounding from run to run. Its planner is also shared with GNU Radio's own blocks.
#pragma once

#include <complex>
#include <cstddef>
#include <stdexcept>
#include <vector>

namespace phasenoise::equalisation {

constexpr double kTurn = 6.283185307179586;
constexpr size_t kFftMultiple = 64;  // the first pass takes a whole vector from each quarter

struct Fft {
  struct Pass {
    size_t radix, stride, groups;
    size_t copies;              // of each twiddle, where a vector holds several groups
    std::vector<float> re, im;  // twiddles, (radix - 1, groups, copies)
  };

  explicit Fft(size_t size) {
    size_t stride = 1;
    for (size_t radix : {4, 2, 3, 5}) {
      for (; size && size / stride % radix == 0; stride *= radix) {
        Pass pass{radix, stride, size / stride / radix, stride == 4 ? stride : 1, {}, {}};
        for (size_t k = 1; k < radix; ++k) {
          for (size_t group = 0; group < pass.groups; ++group) {
            const auto twiddle = std::polar(1.0, -kTurn * (k * group * stride) / size);
            pass.re.insert(pass.re.end(), pass.copies, twiddle.real());
            pass.im.insert(pass.im.end(), pass.copies, twiddle.imag());
          }
        }
        passes.push_back(pass);
      }
    }
    if (stride != size || size % kFftMultiple) throw std::invalid_argument("no such transform");
  }

  std::vector<Pass> passes;
};

}  // namespace phasenoise::equalisation
