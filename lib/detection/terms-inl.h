// Sums each oscillator's antennas into its term of the likelihood, for a row of frames in float.
//
// Here and in the tiers that build on this, the innermost loop runs along the row. Its steps are
// short and independent, so the processor overlaps them.
#if defined(PHASENOISE_DETECTION_TERMS_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef PHASENOISE_DETECTION_TERMS_INL_H
#undef PHASENOISE_DETECTION_TERMS_INL_H
#else
#define PHASENOISE_DETECTION_TERMS_INL_H
#endif

#include "detection/bounds-inl.h"
#include "detection/rows-inl.h"

HWY_BEFORE_NAMESPACE();
namespace phasenoise::HWY_NAMESPACE {

// What is known when one slot of kLanes frames is decided.
struct Slot {
  const AccumulatedLaw& law(size_t oscillator) const {
    return *laws[receiver.oscillators[oscillator].law];
  }

  template <class Test>
  bool AllLaws(const Test& test) const {
    return std::all_of(laws, laws + receiver.laws.size(), [&](auto law) { return test(*law); });
  }

  // 1 where antenna m has both a reference and a sample, and 0 elsewhere.
  template <class V = Floats>
  HWY_INLINE V Usable(size_t m, size_t lane) const {
    return hn::IfThenElseZero(reference[m].weight.get<V>(lane) > 0.0, data[m].weight.get<V>(lane));
  }

  const Receiver& receiver;
  bool sharp;                    // the references carry no phase error of their own
  bool unweighted;               // every weight below is 1
  const WeightedRow* reference;  // per antenna: a sum of past samples, and the energy sent in them
  const WeightedRow* data;       // per antenna
  const AccumulatedLaw* const* laws;  // per distinct law: from the reference to this slot
};

// Some of a row, in whole pairs of vectors. Lanes past the last frame hold stale values.
struct Lanes {
  static constexpr size_t kPair = 2 * kFloatStep;
  static_assert(kLanes % kPair == 0);

  static Lanes Holding(size_t frames) { return {0, hwy::RoundUpTo(frames, kPair)}; }

  template <class Body>
  HWY_INLINE void ForEach(const Body& body) const {
#pragma GCC unroll 1
    for (size_t lane = begin; lane != end; lane += kFloatStep) body(lane);
  }

  // For a long chain of dependent steps: two are computed before either is stored, which lets the
  // compiler interleave them.
  template <class Compute, class Store>
  HWY_INLINE void Map(const Compute& compute, const Store& store) const {
#pragma GCC unroll 1
    for (size_t lane = begin; lane != end; lane += kPair) {
      const auto first = compute(lane), second = compute(lane + kFloatStep);
      store(lane, first), store(lane + kFloatStep, second);
    }
  }

  size_t begin, end;
};

#define PHASENOISE_EACH_VECTOR(lane) [&](size_t lane) HWY_ATTR __attribute__((always_inline))

struct TermRow {
  Term<Floats> get(size_t lane) const { return {a.get(lane), b.get(lane), direction.get(lane)}; }

  Row a, b;
  ComplexRow direction;
};

using IndexTag = hn::RebindToSigned<FloatTag>;

HWY_INLINE void StoreIndices(int32_t* to, Floats indices) {
  StoreTo(to, hn::ConvertTo(IndexTag(), indices));
}

// What a fading antenna's samples are worth, if the point has `energy`.
template <class V>
struct FadingWeight {
  HWY_INLINE FadingWeight(const Slot& slot, size_t m, size_t lane, V energy) {
    const double trim = slot.receiver.trim[m];
    const V snr = slot.Usable<V>(m, lane) * std::norm(slot.receiver.amplitudes[m]);
    precision = 1.0 + snr * (slot.reference[m].weight.get<V>(lane) + energy);
    share = snr * (trim * trim) / precision;
  }

  V precision, share;
};

// Each antenna's share in unweighted slots, where for points of one energy it never changes.
template <class V>
class UsualShares {
 public:
  HWY_INLINE V operator()(const Slot& slot, size_t m, V energy) {
    if (HWY_UNLIKELY(shares_.empty())) Fill(slot, energy);
    return hn::Set(hn::DFromV<V>(), shares_[m]);
  }

 private:
  HWY_NOINLINE void Fill(const Slot& slot, V energy) {
    for (size_t m = 0; m < slot.receiver.antennas(); ++m) {
      shares_.push_back(hn::GetLane(FadingWeight<V>(slot, m, 0, energy).share));
    }
  }

  std::vector<hn::TFromV<V>> shares_;
};

// The terms of a constant channel, for a point of size 1.
HWY_NOINLINE inline void CombineConstant(const Slot& slot, Lanes lanes, TermRow* terms) {
  const Receiver& receiver = slot.receiver;
  for (const Receiver::Oscillator& oscillator : receiver.oscillators) {
    ComplexRow reference, data;
    bool first = true;
    for (int32_t m : oscillator.antennas) {
      const auto full_gain = SplatComplex<Floats>(2 * receiver.trim[m] * receiver.amplitudes[m]);
      lanes.ForEach(PHASENOISE_EACH_VECTOR(lane) {
        const auto gain = full_gain * slot.Usable(m, lane);
        reference.add(lane, ConjTimes(gain, slot.reference[m].get(lane)), first);
        data.add(lane, ConjTimes(gain, slot.data[m].get(lane)), first);
      });
      first = false;
    }
    TermRow& term = *terms++;
    lanes.ForEach(PHASENOISE_EACH_VECTOR(lane) {
      const Polar<Floats> a = ToPolar(reference.get(lane)), b = ToPolar(data.get(lane));
      term.a.set(lane, a.size);
      term.b.set(lane, b.size);
      term.direction.set(lane, ConjTimes(a.direction, b.direction));
    });
  }
}

// The terms of a fading channel, whose references are sharp, with b left as a factor in their
// directions. weight_of(m) gives a function of the lane: twice the point's size times that
// antenna's share.
template <class WeightOf>
HWY_INLINE void CombineFading(const Slot& slot, Lanes lanes, const WeightOf& weight_of,
                              TermRow* terms) {
  for (const Receiver::Oscillator& oscillator : slot.receiver.oscillators) {
    TermRow& term = *terms++;
    bool first = true;
    for (int32_t m : oscillator.antennas) {
      const auto weight = weight_of(m);
      const WeightedRow &reference = slot.reference[m], &data = slot.data[m];
      lanes.ForEach(PHASENOISE_EACH_VECTOR(lane) {
        term.direction.add(lane, ConjTimes(reference.get(lane), data.get(lane)) * weight(lane),
                           first);
      });
      first = false;
    }
  }
}

// Splits each such product into its size b and its direction.
HWY_NOINLINE inline void SplitProducts(Lanes lanes, TermRow* terms, size_t count) {
  for (TermRow* term = terms; term < terms + count; ++term) {
    lanes.Map(
        PHASENOISE_EACH_VECTOR(lane) { return ToPolar(term->direction.get(lane)); },
        [&](size_t lane, const Polar<Floats>& b) HWY_ATTR {
          term->b.set(lane, b.size);
          term->direction.set(lane, b.direction);
        });
  }
}

// Adds one oscillator's term to the bounds of a point that differs from lane to lane.
HWY_NOINLINE inline void AddTermAt(const AccumulatedLaw& law, bool sharp, Lanes lanes,
                                   const TermRow& row, const Row& radius,
                                   const ComplexRow& direction, Row& upper, Row& slack) {
  const auto term_at = PHASENOISE_EACH_VECTOR(lane) {
    return Term<Floats>{row.a.get(lane), row.b.get(lane) * radius.get(lane),
                        row.direction.get(lane)};
  };
  const auto add = [&](size_t lane, const Bound<Floats>& bound) HWY_ATTR {
    upper.set(lane, upper.get(lane) + bound.upper);
    slack.set(lane, slack.get(lane) + bound.slack);
  };
  Row sizes;
  const auto add_all = [&](const auto& form) HWY_ATTR {
    lanes.ForEach(PHASENOISE_EACH_VECTOR(lane) {
      const auto part = form(term_at(lane), direction.get(lane));
      add(lane, part.bound);
      sizes.set(lane, part.size);
    });
    lanes.ForEach(PHASENOISE_EACH_VECTOR(lane) {
      const Floats size = sizes.get(lane);
      upper.set(lane, form.AddRests(upper.get(lane), &size, 1));
    });
  };
  if (WithClosedForm<Floats>(law, sharp, add_all)) return;
  static const std::vector<int32_t> kFirst{0};
  static const std::complex<double> kAhead = 1;
  lanes.ForEach(PHASENOISE_EACH_VECTOR(lane) {
    Term<Floats> term = term_at(lane);
    term.direction = ConjTimes(direction.get(lane), term.direction);
    Bound<Floats> bound{Splat<Floats>(0), Splat<Floats>(0)};
    AddSeries(&kAhead, kFirst, law, sharp, term, &bound);
    add(lane, bound);
  });
}

}  // namespace phasenoise::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
