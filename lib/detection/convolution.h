// The circular convolution of two peaks, in the log domain, however sharp or far apart they are.
#pragma once

#include <algorithm>
#include <cmath>
#include <limits>
#include <vector>

namespace phasenoise {

// ln of the integral of exp(p(phi) + f(zeta - phi)) over the circle, for zeta in [0, pi].
//
// p and f are even, periodic and fall from 0 to pi; `curvature` bounds -(p'' + f''). This is the
// trapezoid rule, whose error on a smooth periodic function falls like exp(-2 pi^2 / (curvature
// step^2)). The grid is reached by halving, and as p and f are monotonic within a cell, its ends
// show when it is too low to matter.
template <class P, class F>
double log_convolve(const P& p, const F& f, double zeta, double curvature) {
  constexpr double kNegligible = 27;  // nats under the peak
  struct Node {
    double p, f;
  };
  struct Cell {
    double start;
    Node left, right;
  };

  double half_count = M_PI * std::sqrt(curvature + 4) / 0.9;
  int halvings = 0;
  for (; half_count > 8; half_count /= 2) ++halvings;
  const int half = std::ceil(half_count);
  double step = M_PI / half;

  double peak = -std::numeric_limits<double>::infinity();
  const auto node_at = [&](double phi) {
    const Node node{p(phi), f(zeta - phi)};
    peak = std::max(peak, node.p + node.f);
    return node;
  };
  const double top_of_f = f(0.0);
  const auto matters = [&](const Cell& cell) {
    const bool holds_zeta = cell.start <= zeta && zeta <= cell.start + step;
    const double f_bound = holds_zeta ? top_of_f : std::max(cell.left.f, cell.right.f);
    return std::max(cell.left.p, cell.right.p) + f_bound >= peak - kNegligible;
  };

  std::vector<Cell> cells, finer;
  Node left = node_at(-M_PI);
  for (int k = -half; k < half; ++k) {
    cells.push_back({k * step, left, node_at((k + 1) * step)});
    left = cells.back().right;
  }
  for (; halvings > 0; --halvings, step /= 2) {
    finer.clear();
    for (const Cell& cell : cells) {
      if (!matters(cell)) continue;
      const Node middle = node_at(cell.start + step / 2);
      finer.push_back({cell.start, cell.left, middle});
      finer.push_back({cell.start + step / 2, middle, cell.right});
    }
    cells.swap(finer);
  }
  double sum = 0;
  for (const Cell& cell : cells) {
    sum +=
        std::exp(cell.left.p + cell.left.f - peak) + std::exp(cell.right.p + cell.right.f - peak);
  }
  return peak + std::log(sum * step / 2);
}

}  // namespace phasenoise
