// Decides a slot by likelihood, in tiers of rising cost. A tangent settles most PSK symbols, and a
// search most others. Then come bounds on all points in float, the same in double, and the
// integral.
#if defined(PHASENOISE_DETECTION_DECIDER_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef PHASENOISE_DETECTION_DECIDER_INL_H
#undef PHASENOISE_DETECTION_DECIDER_INL_H
#else
#define PHASENOISE_DETECTION_DECIDER_INL_H
#endif

#include "detection/detect.h"
#include "detection/likelihood-inl.h"
#include "detection/llrs-inl.h"
#include "detection/refine.h"
#include "detection/search-inl.h"
#include "detection/tangent-inl.h"

HWY_BEFORE_NAMESPACE();
namespace phasenoise::HWY_NAMESPACE {

#if !HWY_HAVE_FLOAT64
#error "the kernels need a 64-bit machine"
#endif
using Doubles = hn::Vec<hn::CappedTag<double, kLanes>>;
using OneDouble = hn::Vec<hn::CappedTag<double, 1>>;

class Decider {
 public:
  explicit Decider(Tally& tally) : tally_(tally) {}

  // Whether Certify applies.
  static bool Certifiable(const Slot& slot) {
    return slot.AllLaws([](const AccumulatedLaw& law) { return law.is_concave; });
  }

  // The first tier alone, which leaves -1 where it cannot tell.
  void Certify(const Slot& slot, size_t frames, int32_t* indices) {
    if (slot.receiver.rings.size() == 1) return tangent_.Decide(slot, frames, indices);
    search_.Decide(slot, frames, indices);
  }

  // The other tiers, for the indices that are -1.
  void Complete(const Slot& slot, size_t frames, int32_t* indices) {
    if (!SuitsFloat(slot)) return InDouble(slot, frames, indices, nullptr, 0, false);
    for (size_t lane = 0; lane < frames; lane += kFloatStep) {
      const auto known = hn::LoadU(IndexTag(), indices + lane);
      const auto open =
          hn::And(known < hn::Zero(IndexTag()), hn::FirstN(IndexTag(), frames - lane));
      if (hn::AllFalse(IndexTag(), open)) continue;
      tally_.unsettled += hn::CountTrue(IndexTag(), open);
      const Floats winner = ClearWinner(floats_.Evaluate(slot, lane), slot.receiver.points.size());
      StoreTo(indices + lane, hn::IfThenElse(open, hn::ConvertTo(IndexTag(), winner), known));
      for (size_t k = lane; k < std::min(lane + kFloatStep, frames); ++k) {
        if (indices[k] < 0) indices[k] = CloseCall(slot, k);
      }
    }
  }

  // Frame k's LLRs go to llrs + k * stride. `indices` must be -1.
  void Soft(const Slot& slot, size_t frames, int32_t* indices, float* llrs, size_t stride,
            bool rough) {
    if (LlrsSuitFloat(slot)) SoftInFloat(slot, frames, indices, llrs, stride, rough);
    InDouble(slot, frames, indices, llrs, stride, rough);
  }

 private:
  static bool SuitsFloat(const Slot& slot) {
    const auto is_short = [](const AccumulatedLaw& law) {
      return law.in_float.terms <= kMostTerms<float>;
    };
    return !slot.receiver.crowded && slot.AllLaws(is_short);
  }

  // Whether rounding will mostly leave them within their tolerance. It grows with the number of
  // oscillators, between rings with the SNR, and where a series cancels.
  static bool LlrsSuitFloat(const Slot& slot) {
    constexpr size_t kMostOscillators = 64;
    constexpr double kMostSnr = 500;  // of all antennas together
    const Receiver& receiver = slot.receiver;
    const auto keeps_its_tails = [&](const AccumulatedLaw& law) {
      return law.is_narrow || law.series_is_exact || (slot.sharp && law.is_von_mises);
    };
    return SuitsFloat(slot) && slot.AllLaws(keeps_its_tails) &&
           receiver.oscillators.size() <= kMostOscillators &&
           (receiver.rings.size() == 1 || receiver.total_snr < kMostSnr);
  }

  void SoftInFloat(const Slot& slot, size_t frames, int32_t* indices, float* llrs, size_t stride,
                   bool rough) {
    // Only a narrow law's bounds are as close in float as in double.
    rough &= slot.AllLaws([](const AccumulatedLaw& law) { return law.is_narrow; });
    for (size_t lane = 0; lane < frames; lane += kFloatStep) {
      SettleLlrs(slot.receiver, floats_.Evaluate(slot, lane), std::min(kFloatStep, frames - lane),
                 indices + lane, llrs + lane * stride, stride, rough);
    }
  }

  // Writes what `bounds` tell of their first `frames`, where the index is -1.
  HWY_NOINLINE static void SettleLlrs(const Receiver& receiver, const Bound<Floats>* bounds,
                                      size_t frames, int32_t* indices, float* llrs, size_t stride,
                                      bool rough) {
    const size_t count = receiver.points.size(), bits = receiver.bits();
    Row rows[kMaxBits];
    int32_t winners[kFloatStep];
    const auto settled = LlrsFromBounds(bounds, count, rough, rows);
    StoreIndices(winners, hn::IfThenElse(settled, ClearWinner(bounds, count), Splat<Floats>(-1)));
    for (size_t k = 0; k < frames; ++k) {
      if (indices[k] >= 0) continue;
      indices[k] = winners[k];
      for (size_t bit = 0; bit < bits; ++bit) llrs[k * stride + bit] = rows[bit].values[k];
    }
  }

  // Less the highest of them, bounds are small enough for float wherever they matter.
  const Bound<Floats>* Narrowed(const Bound<Doubles>* bounds, size_t count) {
    const auto narrowed = [](Doubles value) HWY_ATTR {
      float values[kFloatStep] = {};
      StoreTo(values + 0, hn::DemoteTo(hn::Rebind<float, hn::DFromV<Doubles>>(), value));
      return LoadFloats<Floats>(values);
    };
    Doubles top = bounds[0].upper;
    for (size_t p = 1; p < count; ++p) top = hn::Max(top, bounds[p].upper);
    narrowed_.resize(count);
    for (size_t p = 0; p < count; ++p) {
      narrowed_[p] = {narrowed(bounds[p].upper - top), narrowed(bounds[p].slack)};
    }
    return narrowed_.data();
  }

  // The last two tiers, for the indices that are -1. `llrs` may be null.
  void InDouble(const Slot& slot, size_t frames, int32_t* indices, float* llrs, size_t stride,
                bool rough) {
    constexpr size_t kStep = hn::MaxLanes(hn::DFromV<Doubles>());
    if (std::all_of(indices, indices + frames, [](int32_t index) { return index >= 0; })) return;
    for (size_t lane = 0; lane < frames; lane += kStep) {
      const size_t some = std::min(kStep, frames - lane);
      const auto open = std::count(indices + lane, indices + lane + some, -1);
      if (!open) continue;
      tally_.unsettled += open;
      const Bound<Doubles>* bounds = doubles_.Evaluate(slot, lane);
      if (llrs) {
        SettleLlrs(slot.receiver, Narrowed(bounds, slot.receiver.points.size()), some,
                   indices + lane, llrs + lane * stride, stride, rough);
      }
      for (size_t k = 0; k < some; ++k) {
        if (indices[lane + k] >= 0) continue;
        TakeLane(slot, bounds, k);
        const Integrate integrate = Integrator(slot, lane + k, false);
        indices[lane + k] = decide(bounds_, integrate);
        if (!llrs) continue;
        write_llrs(bounds_, slot.receiver.bits(), integrate, rough, llrs + (lane + k) * stride);
      }
    }
  }

  // The index of the best point, or -1 where the bounds do not tell.
  static Floats ClearWinner(const Bound<Floats>* bounds, size_t count) {
    Floats best = bounds[0].upper, slack = bounds[0].slack, total = best;
    Floats second = Splat<Floats>(-1e37), index = Splat<Floats>(0);
    for (size_t p = 1; p < count; ++p) {
      const Floats upper = bounds[p].upper;
      const auto better = upper > best;
      second = hn::Max(second, hn::Min(upper, best));
      best = hn::Max(best, upper);
      slack = hn::IfThenElse(better, bounds[p].slack, slack);
      index = hn::IfThenElse(better, Splat<Floats>(p), index);
      total = total + upper;
    }
    const Floats rounding = (hn::Abs(best) + hn::Abs(second)) * kRounding<float>;
    const auto clear = best - second + kDecisionTolerance > slack + rounding;
    return hn::IfThenElse(hn::And(clear, hn::IsFinite(total)), index, Splat<Floats>(-1));
  }

  HWY_NOINLINE uint8_t CloseCall(const Slot& slot, size_t lane) {
    TakeLane(slot, one_.Evaluate(slot, lane), 0);
    return decide(bounds_, Integrator(slot, lane, true));
  }

  template <class V>
  void TakeLane(const Slot& slot, const Bound<V>* bounds, size_t lane) {
    bounds_.count = slot.receiver.points.size();
    for (size_t p = 0; p < bounds_.count; ++p) {
      double upper[kLanes], slack[kLanes];
      StoreTo(upper + 0, bounds[p].upper);
      StoreTo(slack + 0, bounds[p].slack);
      bounds_.upper[p] = upper[lane];
      bounds_.lower[p] = upper[lane] - slack[lane];
    }
  }

  Integrate Integrator(const Slot& slot, size_t lane, bool evaluated) {
    slot_ = &slot, lane_ = lane, evaluated_ = evaluated;
    return [this](size_t point) { return IntegratePoint(point); };
  }

  HWY_NOINLINE double IntegratePoint(size_t point) {
    if (!std::exchange(evaluated_, true)) one_.Evaluate(*slot_, lane_, false);
    ++tally_.integrated;
    return one_.Integrate(*slot_, lane_, point);
  }

  Tally& tally_;
  TangentTest tangent_;
  PointSearch search_;
  Likelihood<Floats> floats_;
  Likelihood<Doubles> doubles_;
  Likelihood<OneDouble> one_;
  std::vector<Bound<Floats>> narrowed_;
  PointBounds bounds_;
  const Slot* slot_ = nullptr;  // with lane_, the symbol that Integrator was last asked for
  size_t lane_ = 0;
  bool evaluated_ = false;
};

}  // namespace phasenoise::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
