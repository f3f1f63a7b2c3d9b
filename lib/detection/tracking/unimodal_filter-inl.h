// The filter on a real signal while no rival phase matters. The common phase then has one narrow
// mode, so a step weighs each point once, and needs no Bessel function and no merging. Each
// oscillator's own phase stays von Mises, and may be as vague as that of an antenna in a fade.
// It is never wary: only a known symbol shows a jump.
#if defined(PHASENOISE_TRACKING_UNIMODAL_FILTER_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef PHASENOISE_TRACKING_UNIMODAL_FILTER_INL_H
#undef PHASENOISE_TRACKING_UNIMODAL_FILTER_INL_H
#else
#define PHASENOISE_TRACKING_UNIMODAL_FILTER_INL_H
#endif

#include "detection/tracking/locked_filter-inl.h"
#include "detection/tracking/signal_filter-inl.h"

HWY_BEFORE_NAMESPACE();
namespace phasenoise::HWY_NAMESPACE {

class alignas(sizeof(Floats)) UnimodalFilter {
 public:
  struct alignas(sizeof(Floats)) Phase {
    Phasors direction;
    Floats kappa;
  };

  struct alignas(sizeof(Floats)) Belief {
    explicit Belief(const Receiver& receiver)
        : phases(receiver.oscillators.size(),
                 {{Splat<Floats>(1), Splat<Floats>(0)}, Splat<Floats>(0)}),
          common(Splat<Floats>(0)) {}

    void Weaken(double share) {
      for (Phase& phase : phases) phase.kappa = phase.kappa * share;
      common = common / share;
    }

    std::vector<Phase> phases;
    std::vector<Frequency> frequencies;
    Floats common;  // the variance of an error that they all share, from doubtful decisions
  };

  UnimodalFilter(const Receiver& receiver, const FollowJob& job)
      : receiver_(receiver),
        job_(job),
        any_phase_(receiver),
        oscillators_(receiver.oscillators.size()),
        rings_(receiver.rings.size()),
        weights_(receiver.points.size()),
        joint_(receiver),
        doubtful_(Splat<Floats>(0)) {
    const size_t anchor = Anchor(receiver);
    for (size_t p = 0; p < receiver.points.size(); ++p) {
      const float prior = std::max(receiver.log_priors[p], kImpossible);
      const float if_known = p == anchor ? -prior : kImpossible;
      points_.push_back({Sample(receiver.directions[p]), prior, if_known});
    }
  }

  void SetSpread(size_t oscillator, Floats spread) { oscillators_[oscillator].spread = spread; }

  void Predict(Belief& belief) const {
    for (size_t g = 0; g < oscillators_.size(); ++g) {
      Phase& phase = belief.phases[g];
      const Floats variance = oscillators_[g].spread + belief.frequencies[g].Predict();
      // Widening, to within a fifth of the step where the phase is all but unknown.
      phase.kappa = phase.kappa / (1.0 + variance * AtLeast(phase.kappa - 1.0, 0.5));
      phase.direction = phase.direction * belief.frequencies[g].Turn();
    }
  }

  // Doubts the lanes in which a decision on `slot` might slip.
  HWY_INLINE void Check(const Belief& belief, const Slot& slot) {
    Doubt(Concentration(belief) * (job_.safe_variance - belief.common) < 1.0, slot);
  }

  // 1 in the lanes where a mixture might have decided otherwise.
  Floats doubtful() const { return doubtful_; }

  HWY_NOINLINE void Weigh(const Belief& belief, const Slot& slot, bool is_written) {
    const bool is_counted = is_written && job_.diagnostics;
    Combine(belief, slot, is_counted || rings_.size() > 1);
    WeighPoints(slot.known);
    if (!is_counted && hn::AllFalse(FloatTag(), slot.known > 0.0)) return;
    likelihood_ = top_ + FastLog(total_);
    lock_ = likelihood_ - any_phase_(rings_, slot.known);
  }

  void Describe(const Belief& belief, const Slot& slot, Verdict& verdict) const {
    const Floats scale = 1.0 / total_;
    for (size_t p = 0; p < weights_.size(); ++p) {
      verdict.posteriors[p].value = weights_[p].value * scale;
    }
    for (size_t g = 0; g < oscillators_.size(); ++g) {
      for (int32_t m : receiver_.oscillators[g].antennas) {
        verdict.turned[m].set(0, ConjTimes(belief.phases[g].direction, slot.samples[m].get(0)));
      }
    }
    if (!job_.diagnostics) return;
    const Phase& first = belief.phases[0];
    const Polar<Floats> after = ToPolar(Posterior(first, 0));
    verdict.sent = mean_ * after.direction * first.direction * (after.size / (after.size + 0.5));
    verdict.energy = energy_;
    verdict.lock = AtLeast(lock_, -kSpikeNats);
    verdict.likelihood = likelihood_ + (verdict.lock - lock_) + level_;
  }

  // Takes the slot that was last weighed into `belief`. `doubt` is as in SignalFilter.
  HWY_NOINLINE void Absorb(Belief& belief, Floats& doubt, const Slot& slot) {
    doubt = AtLeast(doubt - hn::IfThenElseZero(slot.known > 0.0, lock_), 0);
    doubtful_ = hn::IfThenElse(doubt > kJumpNats + kJumpLogOdds, Splat<Floats>(1), doubtful_);
    // Points that would turn the phases different ways leave a doubt that is common to them.
    const bool is_alone = oscillators_.size() == 1;
    const Floats lost = Concentration(belief) * scatter_;
    for (size_t g = 0; g < oscillators_.size(); ++g) {
      Phase& phase = belief.phases[g];
      const Phasors turn = Posterior(phase, g), turned = phase.direction * turn;
      const Floats before = phase.kappa, size = hn::Sqrt(Norm(turned) + 1e-36);
      const Floats inverse = 1.0 / size, left = before * inverse;
      phase = {turned * inverse,
               AtMost(is_alone ? size / (1.0 + size * scatter_) : size, kCertain)};
      belief.frequencies[g].Correct(before, hn::NegMulAdd(shift_, turn.re, turn.im) * left,
                                    before * (1.0 - left - lost));
    }
    if (!is_alone) belief.common = common_ + scatter_;
  }

  // Keeps `belief` as number `index` of `count`.
  void Remember(const Belief& belief, size_t index, size_t count) {
    const size_t phases = oscillators_.size();
    if (!pasts_) pasts_.reset(new Phase[count * phases]), past_commons_.reset(new Scalar[count]);
    for (size_t g = 0; g < phases; ++g) pasts_[index * phases + g] = belief.phases[g];
    past_commons_[index].value = belief.common;
  }

  // What the belief that was kept as `index` and `future` say together about `slot`.
  HWY_NOINLINE const Belief& Join(size_t index, const Belief& future, const Slot& slot) {
    const Phase* past = &pasts_[index * oscillators_.size()];
    Floats before = Splat<Floats>(kTiny), after = before;
    Phasors turn = ComplexZero<Floats>();
    for (size_t g = 0; g < oscillators_.size(); ++g) {
      const Phase &a = past[g], &b = future.phases[g];
      before = before + a.kappa, after = after + b.kappa;
      turn = AddScaled(turn, ConjTimes(a.direction, b.direction), hn::Min(a.kappa, b.kappa));
    }
    // If one side has slipped, they disagree.
    Doubt(hn::Abs(turn.im) > turn.re * job_.safe_angle, slot);
    // Each side counts by how well it knows the common phase.
    const Floats of_past = 1.0 / (1.0 + past_commons_[index].value * before);
    const Floats of_future = 1.0 / (1.0 + future.common * after);
    const Floats variance = 1.0 / (of_past * before + of_future * after), both = before + after;
    joint_.common = AtLeast(variance - 1.0 / both, 0);
    for (size_t g = 0; g < oscillators_.size(); ++g) {
      const Phase &a = past[g], &b = future.phases[g];
      const Phasors sum =
          AddScaled(a.direction * (a.kappa * of_past + 1e-12), b.direction, b.kappa * of_future);
      const Floats size = hn::Sqrt(Norm(sum) + 1e-36);
      joint_.phases[g] = {sum * (1.0 / size), size * (variance * both)};
    }
    return joint_;
  }

 private:
  struct Point {
    Sample direction;
    float log_prior, if_known;  // the second adds to the first
  };
  struct alignas(sizeof(Floats)) Oscillator {
    Floats spread;
    Phasors match;  // twice its samples, turned back and weighted
    Floats size;
  };
  // The slot's log-likelihood for a point of this ring that lies 1 - cos = d from `direction` is
  // crest + height - steepness d - bend d^2. As in Evidence, crest and strength hold for a known
  // common phase.
  struct alignas(sizeof(Floats)) Ring {
    Phasors direction;
    Floats crest, strength, height, steepness, bend;
    // Per radian of a miss: the turn of the common phase, and that of all the phases on average.
    Floats shift, turn;
    Floats common;  // what is left of that variance
  };

  static HWY_INLINE Floats Concentration(const Belief& belief) {
    Floats kappa = Splat<Floats>(0);
    for (const Phase& phase : belief.phases) kappa = kappa + phase.kappa;
    return kappa;
  }

  HWY_INLINE void Doubt(Mask lanes, const Slot& slot) {
    doubtful_ = hn::Max(doubtful_, hn::IfThenElseZero(lanes, 1.0 - slot.known));
  }

  // CombineRing and CombineInPhase, with I1(x) / (x I0(x)) and I0 as their asymptotes.
  HWY_INLINE void Combine(const Belief& belief, const Slot& slot, bool level_matters) {
    const Floats zero = Splat<Floats>(0);
    Floats snr = zero, power = zero;
    for (size_t g = 0; g < oscillators_.size(); ++g) {
      Phasors sum = ComplexZero<Floats>();
      for (int32_t m : receiver_.oscillators[g].antennas) {
        const Floats weight = slot.samples[m].weight.get(0);
        sum = AddScaled(sum, slot.samples[m].get(0), weight + weight);
        if (!level_matters) continue;
        snr = snr + weight, power = hn::MulAdd(Norm(slot.samples[m].get(0)), weight, power);
      }
      oscillators_[g].match = ConjTimes(belief.phases[g].direction, sum);
      oscillators_[g].size = hn::Sqrt(Norm(sum));
    }
    if (level_matters && oscillators_.size() == 1) {
      power = oscillators_[0].size * oscillators_[0].size / (snr * 4.0 + kTiny);
    }
    Floats top = Splat<Floats>(kImpossible);
    for (size_t r = 0; r < rings_.size(); ++r) {
      const Floats radius = Splat<Floats>(receiver_.rings[r].radius);
      Phasors sum = ComplexZero<Floats>();
      Floats total = zero, moving = zero, bend = zero, level = zero;
      for (size_t g = 0; g < oscillators_.size(); ++g) {
        const Floats kappa = belief.phases[g].kappa, b = oscillators_[g].size * radius;
        const Floats peak = 1.0 / AtLeast(kappa + b + 0.6, 2), kept = kappa * peak;
        const Floats strength = kept * b, moved = strength * (b * peak);
        sum = AddScaled(sum, oscillators_[g].match, kept);
        total = total + strength, moving = moving + moved, bend = hn::MulAdd(moved, kept, bend);
        if (level_matters) level = level + b + FastLog((kappa + 0.16) / (kappa + b + 0.16)) * 0.5;
      }
      const Floats size = hn::Sqrt(Norm(sum)), strength = size * radius;
      const Floats blur = belief.common * strength, kept = 1.0 / (1.0 + blur);
      const Floats moved = moving / (total + kTiny), stayed = 1.0 - moved;
      Ring& ring = rings_[r];
      ring.direction = sum * (1.0 / (size + kTiny));
      ring.crest = level + (strength - total) - radius * radius * snr, ring.strength = strength;
      ring.height = FastLog(kept) * 0.5;
      ring.steepness = strength * kept, ring.bend = bend * kept * 0.6;
      ring.shift = blur * kept, ring.turn = (blur + moved) * kept;
      ring.common = belief.common * kept * stayed * stayed;
      top = hn::Max(top, ring.crest);
    }
    for (Ring& ring : rings_) ring.crest = ring.crest - top;
    level_ = top - power;
  }

  HWY_INLINE void WeighPoints(Floats known) {
    constexpr size_t kFewPoints = 16;  // are weighed sooner than a branch is mispredicted
    const FloatTag d;
    const auto unit = [&](int32_t p) HWY_ATTR {
      return Phasors{hn::Set(d, points_[p].direction.real()),
                     hn::Set(d, points_[p].direction.imag())};
    };
    Floats top = Splat<Floats>(4 * kImpossible);
    for (size_t r = 0; r < rings_.size(); ++r) {
      const Ring& ring = rings_[r];
      const Floats offset = ring.crest + ring.height;
      const Floats steepness = ring.steepness * 0.5, bend = ring.bend * 0.25;
      for (int32_t p : receiver_.rings[r].points) {
        const Floats prior =
            hn::MulAdd(known, hn::Set(d, points_[p].if_known), hn::Set(d, points_[p].log_prior));
        const Floats chord = Norm(ring.direction - unit(p));
        weights_[p].value =
            hn::NegMulAdd(chord, hn::MulAdd(chord, bend, steepness), offset + prior);
        top = hn::Max(top, weights_[p].value);
      }
    }
    const Floats zero = Splat<Floats>(0);
    Floats total = zero, energy = zero, shift = zero, turn = zero, square = zero, common = zero;
    Phasors mean = ComplexZero<Floats>();
    for (size_t r = 0; r < rings_.size(); ++r) {
      const Ring& ring = rings_[r];
      Floats weights = zero, squares = zero;
      Phasors sum = ComplexZero<Floats>();
      for (int32_t p : receiver_.rings[r].points) {
        const Floats below = std::exchange(weights_[p].value, zero) - top;
        const Mask matters = below > -kSoftNats;
        if (points_.size() > kFewPoints && hn::AllFalse(d, matters)) continue;
        const Floats weight = hn::IfThenElseZero(matters, RoughExp2(below * M_LOG2E));
        const Floats miss = ConjTimes(unit(p), ring.direction).im;
        weights_[p].value = weight, weights = weights + weight;
        sum = AddScaled(sum, unit(p), weight), squares = hn::MulAdd(miss * miss, weight, squares);
      }
      const Floats radius = Splat<Floats>(receiver_.rings[r].radius);
      const Floats misses = ConjTimes(sum, ring.direction).im;
      total = total + weights, energy = hn::MulAdd(weights, radius * radius, energy);
      mean = AddScaled(mean, sum, radius);
      shift = hn::MulAdd(misses, ring.shift, shift), turn = hn::MulAdd(misses, ring.turn, turn);
      square = hn::MulAdd(squares, ring.turn * ring.turn, square);
      common = hn::MulAdd(weights, ring.common, common);
    }
    const Floats scale = 1.0 / total;
    turn = turn * scale;
    top_ = top, total_ = total, mean_ = mean * scale, energy_ = energy * scale;
    shift_ = shift * scale, common_ = common * scale;
    scatter_ = AtLeast(hn::MulSub(square, scale, turn * turn), 0);
  }

  // The concentration of an oscillator's phase after the slot, times its turn.
  HWY_INLINE Phasors Posterior(const Phase& phase, size_t g) const {
    return Phasors{phase.kappa + 1e-12, phase.kappa * shift_} +
           ConjTimes(mean_, oscillators_[g].match);
  }

  const Receiver& receiver_;
  const FollowJob& job_;
  const AnyPhase any_phase_;
  std::vector<Point> points_;
  std::vector<Oscillator> oscillators_;
  std::vector<Ring> rings_;
  std::vector<Scalar> weights_;
  std::unique_ptr<Phase[]> pasts_;  // not a vector, which would clear them first
  std::unique_ptr<Scalar[]> past_commons_;
  Belief joint_;
  Floats doubtful_;
  // Of the slot last weighed: posterior means, and the variance of the rings' turn.
  Phasors mean_;
  Floats energy_, shift_, common_, scatter_;
  Floats top_, total_, level_, likelihood_,
      lock_ = {};  // its log-likelihood is level_ + likelihood_
};

}  // namespace phasenoise::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
