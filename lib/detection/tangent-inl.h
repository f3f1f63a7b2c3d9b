// The first tier for PSK under concave laws. A weighted sum of the oscillators suggests a point.
// The tangents there add up to a bound on every other point, which usually proves it the best.
#if defined(PHASENOISE_DETECTION_TANGENT_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef PHASENOISE_DETECTION_TANGENT_INL_H
#undef PHASENOISE_DETECTION_TANGENT_INL_H
#else
#define PHASENOISE_DETECTION_TANGENT_INL_H
#endif

#include "detection/slopes-inl.h"
#include "detection/terms-inl.h"

HWY_BEFORE_NAMESPACE();
namespace phasenoise::HWY_NAMESPACE {

class TangentTest {
 public:
  // Leaves -1 in `indices` where it cannot tell.
  HWY_NOINLINE void Decide(const Slot& slot, size_t frames, int32_t* indices) {
    const Receiver& receiver = slot.receiver;
    const Lanes lanes = Lanes::Holding(frames);
    terms_.resize(receiver.oscillators.size());
    if (points_.empty()) Prepare(receiver);
    // The closed form needs no direction of unit size, which spares a root and a division.
    const bool split = !receiver.fading ||
                       !slot.AllLaws([](const AccumulatedLaw& law) { return law.is_von_mises; });
    Combine(slot, lanes);
    if (receiver.fading && split) SplitProducts(lanes, terms_.data(), terms_.size());
    const ComplexRow sum = split ? WeightedSum(slot, lanes) : WeightedProducts(slot, lanes);
    ComplexRow direction;
    Row index;
    lanes.ForEach(PHASENOISE_EACH_VECTOR(lane) {
      const Ranking guess = Rank(sum.get(lane));
      direction.set(lane, guess.direction);
      index.set(lane, guess.index);
    });
    const WeightedRow tangent = SumOfTangents(slot, lanes, direction, split);
    lanes.ForEach(PHASENOISE_EACH_VECTOR(lane) {
      const Ranking proof = Rank(tangent.get(lane));
      // No cosine changes by more than 2.
      const auto proved =
          hn::And(proof.index == index.get(lane), proof.lead > tangent.weight.get(lane) * 2.0);
      StoreIndices(indices + lane, hn::IfThenElse(proved, proof.index, Splat<Floats>(-1)));
    });
  }

 private:
  struct Point {
    float re, im;  // its direction
    float log_prior, index;
  };

  struct Ranking {
    Floats index;
    Complex<Floats> direction;
    Floats lead;  // over the runner-up
  };

  void Prepare(const Receiver& receiver) {
    for (size_t p = 0; p < receiver.points.size(); ++p) {
      const std::complex<float> direction(receiver.directions[p]);
      points_.push_back({direction.real(), direction.imag(),
                         static_cast<float>(receiver.log_priors[p]), static_cast<float>(p)});
    }
  }

  HWY_NOINLINE void Combine(const Slot& slot, Lanes lanes) {
    const Receiver& receiver = slot.receiver;
    const double radius = receiver.rings[0].radius;
    if (!receiver.fading) {
      CombineConstant(slot, lanes, terms_.data());
      for (TermRow& term : terms_) {
        lanes.ForEach(
            PHASENOISE_EACH_VECTOR(lane) { term.b.set(lane, term.b.get(lane) * radius); });
      }
      return;
    }
    const Floats energy = Splat<Floats>(radius * radius), twice = Splat<Floats>(2 * radius);
    const auto weight_of = [&](int32_t m) HWY_ATTR {
      return [&, m](size_t lane)
                 HWY_ATTR { return FadingWeight<Floats>(slot, m, lane, energy).share * twice; };
    };
    if (!slot.unweighted) return CombineFading(slot, lanes, weight_of, terms_.data());
    const auto usual_weight_of = [&](int32_t m) HWY_ATTR {
      return [usual = usual_shares_(slot, m, energy) * twice](size_t) HWY_ATTR { return usual; };
    };
    CombineFading(slot, lanes, usual_weight_of, terms_.data());
  }

  // Much as WeightedSum, for terms that are not split.
  HWY_INLINE ComplexRow WeightedProducts(const Slot& slot, Lanes lanes) const {
    ComplexRow sum;
    for (size_t g = 0; g < terms_.size(); ++g) {
      const Floats bend = Splat<Floats>(std::pow(std::min(slot.law(g).spread, 1e3), 2));
      const ComplexRow& product = terms_[g].direction;
      lanes.ForEach(PHASENOISE_EACH_VECTOR(lane) {
        const Floats damping = hn::MulAdd(Norm(product.get(lane)), bend, Splat<Floats>(1));
        sum.add(lane, product.get(lane) * hn::ApproximateReciprocalSqrt(damping), g == 0);
      });
    }
    return sum;
  }

  HWY_INLINE ComplexRow WeightedSum(const Slot& slot, Lanes lanes) const {
    ComplexRow sum;
    const bool sharp = slot.sharp;
    for (size_t g = 0; g < terms_.size(); ++g) {
      const Floats spread = Splat<Floats>(std::min(slot.law(g).spread, 1e3));
      const TermRow& term = terms_[g];
      lanes.ForEach(PHASENOISE_EACH_VECTOR(lane) {
        const Floats b = term.b.get(lane);
        const Floats product = sharp ? b : term.a.get(lane) * b;
        const Floats noise = sharp ? Splat<Floats>(1) : term.a.get(lane) + b + 2.0;
        const Floats damping = hn::MulAdd(product, spread, noise);
        sum.add(lane, term.direction.get(lane) * (product * hn::ApproximateReciprocal(damping)),
                g == 0);
      });
    }
    return sum;
  }

  // The sum of each oscillator's direction times its slope. The weight is the slopes' error.
  HWY_INLINE WeightedRow SumOfTangents(const Slot& slot, Lanes lanes, const ComplexRow& point,
                                       bool split) const {
    WeightedRow sum;
    lanes.ForEach(PHASENOISE_EACH_VECTOR(lane) {
      sum.set(lane, ComplexZero<Floats>());
      sum.weight.set(lane, Splat<Floats>(0));
    });
    for (size_t g = 0; g < terms_.size(); ++g) {
      const TermRow& row = terms_[g];
      const auto add = [&](size_t lane, Slope<Floats> slope) HWY_ATTR {
        sum.set(lane, AddScaled(sum.get(lane), row.direction.get(lane), slope.value));
        sum.weight.set(lane, sum.weight.get(lane) + slope.error);
      };
      if (!split) {
        const Floats kappa = Splat<Floats>(slot.law(g).kappa);
        const auto slope_at = PHASENOISE_EACH_VECTOR(lane) {
          return SlopeOfProduct(kappa, row.direction.get(lane), point.get(lane));
        };
        lanes.Map(slope_at, add);
        continue;
      }
      const auto far_at = PHASENOISE_EACH_VECTOR(lane) {
        return Norm(row.direction.get(lane) + point.get(lane));
      };
      ForEachSlope(slot.law(g), slot.sharp, lanes, row, far_at, add);
    }
    return sum;
  }

  // The point with the largest Re(conj(sum) direction) + log-prior, or -1 if `sum` is NaN.
  HWY_INLINE Ranking Rank(Complex<Floats> sum) const {
    const FloatTag d;
    Floats best = Splat<Floats>(-1e37), second = best;
    Ranking top{Splat<Floats>(-1), ComplexZero<Floats>(), best};
    for (const Point& point : points_) {
      const Complex<Floats> direction{hn::Set(d, point.re), hn::Set(d, point.im)};
      const Floats score = Dot(sum, direction) + hn::Set(d, point.log_prior);
      const auto better = score > best;
      second = hn::Max(second, hn::Min(score, best));
      best = hn::Max(best, score);
      top.index = hn::IfThenElse(better, hn::Set(d, point.index), top.index);
      top.direction = {hn::IfThenElse(better, direction.re, top.direction.re),
                       hn::IfThenElse(better, direction.im, top.direction.im)};
    }
    top.lead = best - second;
    return top;
  }

  std::vector<Point> points_;
  std::vector<TermRow> terms_;
  UsualShares<Floats> usual_shares_;
};

}  // namespace phasenoise::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
