#include "detection/tracking/track.h"

#include <cmath>

#include "support/parallel.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "detection/tracking/track.cc"
#include <hwy/foreach_target.h>

#include "detection/tracking/link_tracker-inl.h"
#include "detection/tracking/signal_tracker-inl.h"
#include "detection/tracking/unimodal_filter-inl.h"

HWY_BEFORE_NAMESPACE();
namespace phasenoise::HWY_NAMESPACE {
namespace {

constexpr size_t kOutputsPerSlot = 8;  // a slot costs as much as this many of a filter's outputs

int64_t Track(const Receiver& receiver, const TrackJob& job) {
  constexpr size_t kSlotsPerTracker = 96;  // pay for setting one up; more would leave threads idle
  const std::vector<float> carried(job.carry, job.carry + 2 * CarrySize(receiver));
  const size_t stretches = Stretch::Count(job);
  const size_t slots = std::min(job.stretch + job.lead, job.frames) * (job.slots + 1);
  const size_t share = (kSlotsPerTracker / (slots + 1) + 1) * kFloatStep;
  std::atomic<int64_t> dropped{0};
  for_each_row((stretches + share - 1) / share, share * slots * kOutputsPerSlot,
               [&](size_t row) HWY_ATTR {
                 LinkTracker tracker(receiver, job, carried.data());
                 const size_t end = std::min((row + 1) * share, stretches);
                 for (size_t first = row * share; first < end; first += kFloatStep) {
                   dropped += tracker.Run(first);
                 }
               });
  return dropped;
}

void Follow(const Receiver& receiver, const FollowJob& job) {
  const size_t vectors = (job.runs + kFloatStep - 1) / kFloatStep;
  const size_t steps = job.slots * kFloatStep * (job.block ? 3 : 1);
  for_each_row(vectors, steps * (job.most_modes ? kOutputsPerSlot : 2), [&](size_t v) HWY_ATTR {
    if (job.most_modes) return SignalTracker<SignalFilter>(receiver, job, v * kFloatStep).Run();
    SignalTracker<UnimodalFilter>(receiver, job, v * kFloatStep).Run();
  });
}

}  // namespace
}  // namespace phasenoise::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace phasenoise {

HWY_EXPORT(Track);
HWY_EXPORT(Follow);

size_t carry_size(const Receiver& receiver) { return HWY_STATIC_DISPATCH(CarrySize)(receiver); }

int64_t track(const Receiver& receiver, const TrackJob& job) {
  return HWY_DYNAMIC_DISPATCH(Track)(receiver, job);
}

void follow(const Receiver& receiver, const FollowJob& job) {
  HWY_DYNAMIC_DISPATCH(Follow)(receiver, job);
}

}  // namespace phasenoise
#endif
