// Walks frames through their slots, keeping the phase reference that each rule calls for.
#include "detection/detect.h"

#include <utility>

#include "support/parallel.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "detection/detect.cc"
#include <hwy/foreach_target.h>

#include "detection/decider-inl.h"
#include "detection/heuristics-inl.h"

HWY_BEFORE_NAMESPACE();
namespace phasenoise::HWY_NAMESPACE {
namespace {

// The accumulated laws of recent slots, which every batch of frames asks for again.
class LawCache {
 public:
  LawCache(const Receiver& receiver, size_t slots)
      : laws_(receiver.laws),
        depth_(std::max<size_t>(1, std::min(4096 / laws_.size(), slots))),
        entries_(depth_ * laws_.size()),
        current_(laws_.size()) {}

  const AccumulatedLaw* const* After(int64_t steps) {
    if (std::exchange(steps_, steps) == steps) return current_.data();
    for (size_t k = 0; k < laws_.size(); ++k) {
      AccumulatedLaw& entry = entries_[steps % depth_ * laws_.size() + k];
      if (entry.steps != steps) entry = AccumulatedLaw(*laws_[k], steps);
      current_[k] = &entry;
    }
    return current_.data();
  }

 private:
  const std::vector<std::shared_ptr<Law>>& laws_;
  const size_t depth_;
  int64_t steps_ = 0;
  std::vector<AccumulatedLaw> entries_;
  std::vector<const AccumulatedLaw*> current_;
};

class Walker {
 public:
  Walker(const Receiver& receiver, const Job& job)
      : receiver_(receiver),
        job_(job),
        knows_phase_(job.rule == Rule::kGenie && !receiver.fading),
        learns_(job.rule == Rule::kFeedback || (job.rule == Rule::kGenie && receiver.fading)),
        defers_(job.rule == Rule::kMl && job.slots == 1),
        reference_(receiver.antennas()),
        data_(receiver.antennas()),
        laws_(receiver, job.slots),
        decider_(tally_) {}

  // Frames from `begin` up to `end`.
  HWY_NOINLINE Tally Run(size_t begin, size_t end) {
    for (size_t first = begin; first < end; first += kLanes) {
      frames_.PutInARow(first, std::min(kLanes, end - first));
      if (learns_ && job_.first_slot > 0) {
        SwapCarry(0);
        whole_reference_ = false;
      } else {
        ReadPilots();
        if (job_.pilot_weights) WeighPilots();
      }
      for (size_t slot = 0; slot < job_.slots; ++slot) Step(slot);
    }
    if (learns_ && end > begin && end == job_.frames) SwapCarry(frames_.count - 1);
    DecideDeferred();
    return tally_;
  }

 private:
  void ReadPilots() {
    whole_reference_ = ReadSlot(receiver_, job_.pilots, frames_, 0, reference_.data(),
                                whole_reference_ && !learns_);
  }

  void ReadData(size_t slot) {
    whole_data_ = ReadSlot(receiver_, job_.data, frames_, slot, data_.data(), whole_data_);
  }

  void WeighPilots() {
    for (size_t m = 0; m < reference_.size(); ++m) {
      for (size_t k = 0; k < frames_.count; ++k) {
        reference_[m].weight.values[k] *= job_.pilot_weights[frames_.at[k] * reference_.size() + m];
      }
    }
    whole_reference_ = false;
  }

  void Step(size_t slot) {
    ReadData(slot);
    const bool whole = whole_data_ && whole_reference_;
    if (knows_phase_) PointReferenceAtTruth(slot);
    if (!whole) CountDropped();
    int32_t indices[kLanes];
    Decide(slot, whole && !learns_, indices);
    if (learns_) Learn(slot, indices);
    Write(slot, indices);
    if (defers_) Defer(indices);
  }

  bool IsHeuristic() const { return job_.rule == Rule::kLinear || job_.rule == Rule::kHighSnr; }
  size_t Item(size_t lane, size_t slot) const { return frames_.at[lane] * job_.slots + slot; }
  int64_t Steps(size_t slot) const { return job_.first_slot + slot + 1; }

  Slot SlotAt(size_t slot, bool unweighted) {
    const int64_t steps = job_.rule == Rule::kGenie ? 1 : Steps(slot);
    const auto laws = IsHeuristic() ? nullptr : laws_.After(steps);
    const bool sharp = receiver_.fading || knows_phase_;
    return {receiver_, sharp, unweighted, reference_.data(), data_.data(), laws};
  }

  void Decide(size_t slot_index, bool unweighted, int32_t* indices) {
    const Slot slot = SlotAt(slot_index, unweighted);
    const size_t count = frames_.count, bits = receiver_.bits();
    std::fill_n(indices, kLanes, -1);
    if (IsHeuristic()) {
      for (size_t lane = 0; lane < count; lane += kFloatStep) {
        const Floats best = (job_.rule == Rule::kLinear ? DecideLinear : DecideHighSnr)(slot, lane);
        StoreIndices(indices + lane, best);
      }
    } else if (job_.llrs) {
      const bool rough = job_.rule == Rule::kFeedback && Steps(slot_index) > 1;
      decider_.Soft(slot, count, indices, job_.llrs + Item(0, slot_index) * bits, job_.slots * bits,
                    rough);
    } else if (Decider::Certifiable(slot)) {
      decider_.Certify(slot, count, indices);
      if (!defers_) decider_.Complete(slot, count, indices);
    } else {
      decider_.Complete(slot, count, indices);
    }
  }

  void Write(size_t slot, const int32_t* indices) {
    const size_t count = frames_.count, slots = job_.slots;
    uint8_t* HWY_RESTRICT out = job_.indices + Item(0, slot);
    if (slots == 1 && count == kLanes) {  // a few vector instructions
      std::copy_n(indices, kLanes, out);
    } else {
      for (size_t k = 0; k < count; ++k) out[k * slots] = indices[k];
    }
  }

  // Notes the frames whose index is -1. Their loop has no branch, as any may be the one.
  void Defer(const int32_t* indices) {
    const size_t first = frames_.at[0], count = frames_.count;
    for (size_t lane = 0; lane < count; lane += kFloatStep) {
      const IndexTag d;
      if (hn::AllFalse(d, hn::LoadU(d, indices + lane) < hn::Zero(d))) continue;
      size_t open[kFloatStep], found = 0;
      for (size_t k = lane; k < std::min(lane + kFloatStep, count); ++k) {
        open[found] = first + k, found += indices[k] < 0;
      }
      for (size_t k = 0; k < found; ++k) {
        deferred_.Add(open[k]);
        if (deferred_.count == kLanes) DecideDeferred();
      }
    }
  }

  // The few frames that the first tier leaves open are gathered, to fill the lanes of the next.
  void DecideDeferred() {
    if (deferred_.count == 0) return;
    frames_ = std::exchange(deferred_, {});
    ReadPilots();
    ReadData(0);
    int32_t indices[kLanes];
    std::fill_n(indices, kLanes, -1);
    decider_.Complete(SlotAt(0, false), frames_.count, indices);
    for (size_t k = 0; k < frames_.count; ++k) job_.indices[frames_.at[k]] = indices[k];
  }

  void CountDropped() {
    for (size_t lane = 0; lane < frames_.count; lane += kFloatStep) {
      const auto in_use = hn::FirstN(FloatTag(), frames_.count - lane);
      for (size_t m = 0; m < data_.size(); ++m) {
        const Floats weight = reference_[m].weight.get(lane) * data_[m].weight.get(lane);
        tally_.dropped += hn::CountTrue(FloatTag(), hn::AndNot(weight > 0.0, in_use));
      }
    }
  }

  // Oscillator g's true phase in turns, `column` slots after the one before the job's first.
  Row TrueTurns(size_t column, size_t g) const {
    Row turns{};
    for (size_t k = 0; k < frames_.count; ++k) {
      const size_t row = frames_.at[k] * (job_.slots + 1) + column;
      const float phase = job_.phases[row * receiver_.oscillators.size() + g];
      turns.values[k] = std::isfinite(phase) ? phase * (0.5 / M_PI) : 0;
    }
    return turns;
  }

  void PointReferenceAtTruth(size_t slot) {
    for (size_t g = 0; g < receiver_.oscillators.size(); ++g) {
      const Row turns = TrueTurns(slot, g);
      for (size_t lane = 0; lane < frames_.count; lane += kFloatStep) {
        const auto phasor = Phasor(turns.get(lane));
        for (int32_t m : receiver_.oscillators[g].antennas) {
          reference_[m].set(lane, phasor * SplatComplex<Floats>(receiver_.amplitudes[m]));
          reference_[m].weight.set(lane, Splat<Floats>(1));
        }
      }
    }
  }

  // Adds the slot to the reference as if it were a pilot. Feedback trusts its decision and takes
  // the phase to be at its mean; the genie knows both, and turns the reference with the phase.
  void Learn(size_t slot, const int32_t* indices) {
    const bool genie = job_.rule == Rule::kGenie;
    ComplexRow symbols{};
    for (size_t k = 0; k < frames_.count; ++k) {
      const auto point = receiver_.points[genie ? job_.sent[Item(k, slot)] : indices[k]];
      symbols.re.values[k] = point.real();
      symbols.im.values[k] = point.imag();
    }
    int32_t law = -1;
    double mean_cosine = 1;
    for (size_t g = 0; g < receiver_.oscillators.size(); ++g) {
      const Receiver::Oscillator& oscillator = receiver_.oscillators[g];
      if (!genie && std::exchange(law, oscillator.law) != oscillator.law) {
        mean_cosine = receiver_.laws[law]->mean_cosine(Steps(slot));
        if (std::abs(mean_cosine) < 1e-15) mean_cosine = 0;  // its square would be denormal
      }
      const Row before = genie ? TrueTurns(slot, g) : Row{};
      const Row after = genie ? TrueTurns(slot + 1, g) : Row{};
      for (size_t lane = 0; lane < frames_.count; lane += kFloatStep) {
        const auto symbol = symbols.get(lane) * Splat<Floats>(mean_cosine);
        const auto turn = genie ? Phasor(after.get(lane) - before.get(lane)) : symbol;
        for (int32_t m : oscillator.antennas) {
          WeightedRow& reference = reference_[m];
          const auto past = genie ? reference.get(lane) * turn : reference.get(lane);
          reference.set(lane, past + ConjTimes(symbol, data_[m].get(lane)));
          reference.weight.set(lane, hn::MulAdd(Norm(symbol), data_[m].weight.get(lane),
                                                reference.weight.get(lane)));
        }
      }
    }
  }

  void SwapCarry(size_t lane) {
    for (size_t m = 0; m < reference_.size(); ++m) {
      std::swap(job_.carry[3 * m], reference_[m].re.values[lane]);
      std::swap(job_.carry[3 * m + 1], reference_[m].im.values[lane]);
      std::swap(job_.carry[3 * m + 2], reference_[m].weight.values[lane]);
    }
  }

  const Receiver& receiver_;
  const Job& job_;
  const bool knows_phase_, learns_, defers_;
  bool whole_reference_ = false, whole_data_ = false;  // read with nothing dropped
  Frames frames_{}, deferred_{};
  std::vector<WeightedRow> reference_, data_;
  LawCache laws_;
  Tally tally_;
  Decider decider_;
};

Tally Detect(const Receiver& receiver, const Job& job) {
  const size_t rows = (job.frames + kLanes - 1) / kLanes;
  // A PSK sample costs about half of what a filter's output does.
  const size_t outputs = job.frames * job.slots * receiver.antennas() / 2;
  std::vector<Tally> tallies(job.threaded ? count_shares(rows, outputs) : 1);
  const size_t shares = tallies.size();
  for_each_row(shares, outputs / shares, [&](size_t k) HWY_ATTR {
    const size_t end = std::min(rows * (k + 1) / shares * kLanes, job.frames);
    tallies[k] = Walker(receiver, job).Run(rows * k / shares * kLanes, end);
  });
  Tally total;
  for (const Tally& tally : tallies) {
    total.dropped += tally.dropped, total.unsettled += tally.unsettled,
        total.integrated += tally.integrated;
  }
  return total;
}

template <class V>
Term<V> TermOf(double a, double b, double zeta) {
  return {Splat<V>(a == kSharpReference ? b : a), Splat<V>(b),
          SplatComplex<V>(std::polar(1.0, zeta))};
}

template <class V>
std::pair<double, double> ProbeValue(const AccumulatedLaw& law, bool sharp, const Term<V>& term) {
  Receiver receiver;
  receiver.directions = {1};
  Bound<V> bound{Splat<V>(0), Splat<V>(0)};
  AddTerms(receiver, {1, {0}}, law, sharp, &term, 1, &bound);
  const double upper = hn::GetLane(bound.upper);
  return {upper - hn::GetLane(bound.slack), upper};
}

std::pair<double, double> ProbeBounds(Probe what, const AccumulatedLaw& law, double a, double b,
                                      double zeta) {
  const bool sharp = a == kSharpReference;
  const Term<Floats> term = TermOf<Floats>(a, b, zeta);
  if (what == Probe::kValueInFloat) return ProbeValue(law, sharp, term);
  if (what == Probe::kValueInDouble) return ProbeValue(law, sharp, TermOf<Doubles>(a, b, zeta));
  if (what == Probe::kSlope) {
    TermRow row{};
    row.a.set(0, term.a), row.b.set(0, term.b);
    Slope<Floats> slope;
    ForEachSlope(
        law, sharp, Lanes::Holding(1), row,
        PHASENOISE_EACH_VECTOR() { return Splat<Floats>(2 + 2 * std::cos(zeta)); },
        [&](size_t lane, Slope<Floats> found) HWY_ATTR {
          if (lane == 0) slope = found;
        });
    return {hn::GetLane(slope.value - slope.error), hn::GetLane(slope.value + slope.error)};
  }
  if (what == Probe::kSlopeOfProduct) {
    const Slope<Floats> slope = SlopeOfProduct(Splat<Floats>(law.kappa), term.direction * term.b,
                                               SplatComplex<Floats>(std::complex<double>(1)));
    const double value = hn::GetLane(slope.value) * b, error = hn::GetLane(slope.error);
    return {value - error, value + error};
  }
  const Tangent<Floats> joint =
      sharp ? Tangent<Floats>{Splat<Floats>(0), term.b} : TangentOfI0(term.a, term.b);
  const Tangent<Floats> tangent = Envelope<Floats>(law)(joint.slope);
  const double drop = 2 * std::pow(std::sin(zeta / 2), 2);
  return {-INFINITY, hn::GetLane(joint.peak + tangent.peak - tangent.slope * drop)};
}

}  // namespace
}  // namespace phasenoise::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace phasenoise {

HWY_EXPORT(Detect);
HWY_EXPORT(ProbeBounds);

Tally detect(const Receiver& receiver, const Job& job) {
  return HWY_DYNAMIC_DISPATCH(Detect)(receiver, job);
}

std::pair<double, double> probe(Probe what, const AccumulatedLaw& law, double a, double b,
                                double zeta) {
  return HWY_DYNAMIC_DISPATCH(ProbeBounds)(what, law, a, b, zeta);
}

}  // namespace phasenoise
#endif
