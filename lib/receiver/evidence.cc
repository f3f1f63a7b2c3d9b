// Log-likelihood ratios: of a preamble on all antennas, and of one payload on two.
#include <algorithm>

#include "receiver/kernels.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "receiver/evidence.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "receiver/planes-inl.h"
#include "support/bessel-inl.h"

HWY_BEFORE_NAMESPACE();
namespace phasenoise::receiver {
namespace HWY_NAMESPACE {

using namespace phasenoise::HWY_NAMESPACE;

void pool(const Shares& shares, const Pooling& pooling, size_t count, float* pooled, float* rank) {
  const Tag d;
  const size_t reach = count + 2 * pooling.skew;
  Plane nats(reach + kMaxLanes), best(nats.size());
  std::fill_n(pooled, count, 0.0f);
  std::fill_n(rank, count, 0.0f);
  for (size_t m = 0; m < shares.antennas; ++m) {
    std::copy_n(shares.values + m * shares.stride, reach, nats.data());
    for (size_t i = 0; i < reach; i += hn::Lanes(d)) {
      const Vector unexplained = AtLeast(1.0 - hn::LoadU(d, &nats[i]), kLeastUnexplained);
      StoreTo(&nats[i], FastLog(unexplained) * -pooling.freedom);
    }
    slide(nats.data(), count, 2 * pooling.skew + 1, 1, best.data(),
          [](Vector a, Vector b) HWY_ATTR { return hn::Max(a, b); });
    const float silent = pooling.silent, *own = nats.data() + pooling.skew;
    for (size_t i = 0; i < count; ++i) pooled[i] += best[i] > 0 ? best[i] : silent;
    for (size_t i = 0; i < count; ++i) rank[i] = std::max(rank[i], own[i]);
  }
  for (size_t i = 0; i < count; ++i) rank[i] += pooled[i];
}

void coherence_nats(const float* seen, const float* expected, size_t count, double length,
                    float* nats) {
  const Tag d;
  for (size_t i = 0; i < count; i += hn::Lanes(d)) {
    const size_t used = std::min(hn::Lanes(d), count - i);
    float values[2][kMaxLanes] = {};
    std::copy_n(seen + i, used, values[0]);
    std::copy_n(expected + i, used, values[1]);
    const Vector mean = hn::LoadU(d, values[1]), product = mean * hn::LoadU(d, values[0]);
    const Vector angle = (length - 0.5) * FastLog((1.0 + product) / (1.0 - product));
    const Vector spread = length * FastLog((1.0 - mean * mean) / (1.0 - product * product));
    StoreTo(values[0], spread + angle + LogScaledI0(angle));
    std::copy_n(values[0], used, nats + i);
  }
}

}  // namespace HWY_NAMESPACE
}  // namespace phasenoise::receiver
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace phasenoise::receiver {

HWY_EXPORT(pool);
HWY_EXPORT(coherence_nats);

void pool(const Shares& shares, const Pooling& pooling, size_t count, float* pooled, float* rank) {
  HWY_DYNAMIC_DISPATCH(pool)(shares, pooling, count, pooled, rank);
}

void coherence_nats(const float* seen, const float* expected, size_t count, double length,
                    float* nats) {
  HWY_DYNAMIC_DISPATCH(coherence_nats)(seen, expected, count, length, nats);
}

}  // namespace phasenoise::receiver
#endif
