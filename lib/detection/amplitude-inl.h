// What a point's size r costs, in nats, if every antenna's phase is free to fit it.
//
// With a fade that is known from the reference x, an antenna with data y adds
//   (h r |x| - |y|)^2 / (1 + h r^2) + ln(1 + h r^2),
// where h is the variance that is left of the fade. A constant channel has that form with h = 0.
#if defined(PHASENOISE_DETECTION_AMPLITUDE_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef PHASENOISE_DETECTION_AMPLITUDE_INL_H
#undef PHASENOISE_DETECTION_AMPLITUDE_INL_H
#else
#define PHASENOISE_DETECTION_AMPLITUDE_INL_H
#endif

#include "detection/terms-inl.h"

HWY_BEFORE_NAMESPACE();
namespace phasenoise::HWY_NAMESPACE {

class AmplitudeCosts {
 public:
  // `terms` are read on a constant channel only.
  void Measure(const Slot& slot, Lanes lanes, const TermRow* terms) {
    const Receiver& receiver = slot.receiver;
    is_pooled_ = !receiver.fading || (slot.unweighted && receiver.has_equal_snrs);
    lanes_are_alike_ = !receiver.fading || slot.unweighted;
    pools_.resize(is_pooled_ ? 1 : receiver.antennas());
    pool_size_ = is_pooled_ ? receiver.antennas() : 1;
    if (receiver.fading) {
      MeasureFading(slot, lanes);
    } else {
      MeasureConstant(slot, lanes, terms);
    }
    // Of all that cancels in a comparison of two costs, which is about twice the samples' energy.
    // The error of a sum grows as the root of its length.
    const double rounding = 5e-7 * std::sqrt(receiver.antennas() + 16.0);
    const double largest = receiver.rings.back().radius * receiver.rings.back().radius;
    lanes.ForEach(PHASENOISE_EACH_VECTOR(lane) {
      Floats size = Splat<Floats>(0), least = pools_[0].doubt.get(lane), most = least;
      for (const Pool& pool : pools_) {
        const Floats doubt = pool.doubt.get(lane);
        size = size + pool.data.get(lane) + pool.expected.get(lane) / (doubt + 1 / largest);
        least = hn::Min(least, doubt), most = hn::Max(most, doubt);
      }
      rounding_.set(lane, size * rounding);
      least_doubt_.set(lane, least), most_doubt_.set(lane, most);
    });
  }

  Floats rounding(size_t lane) const { return rounding_.get(lane); }

  // At each lane's own radius.
  HWY_NOINLINE void Cost(Lanes lanes, const Row& radius, Row& costs) const {
    for (const Pool& pool : pools_) {
      lanes.Map(
          PHASENOISE_EACH_VECTOR(lane) {
            const Floats r = radius.get(lane), variance = pool.Variance(lane, r);
            return hn::MulAdd(FastLog(variance), Splat<Floats>(pool_size_),
                              pool.Misfit(lane, r) / variance);
          },
          [&](size_t lane, Floats cost) HWY_ATTR { costs.add(lane, cost, &pool == &pools_[0]); });
    }
  }

  // At one radius for all.
  HWY_INLINE void Cost(Lanes lanes, Floats r, Row& costs) const {
    if (!lanes_are_alike_) {
      Row radius;
      lanes.ForEach(PHASENOISE_EACH_VECTOR(lane) { radius.set(lane, r); });
      return Cost(lanes, radius, costs);
    }
    for (const Pool& pool : pools_) {
      const Floats variance = pool.Variance(lanes.begin, r);
      const Floats scale = 1.0 / variance, offset = FastLog(variance) * pool_size_;
      const bool first = &pool == &pools_[0];
      lanes.ForEach(PHASENOISE_EACH_VECTOR(lane) {
        costs.add(lane, hn::MulAdd(pool.Misfit(lane, r), scale, offset), first);
      });
    }
  }

  // The terms of a fading channel at each lane's own radius, but for that factor in b.
  void Combine(const Slot& slot, Lanes lanes, const Row& radius, TermRow* terms) {
    for (Pool& pool : pools_) {
      lanes.ForEach(PHASENOISE_EACH_VECTOR(lane) {
        pool.gain.set(lane, pool.doubt.get(lane) * 2.0 / pool.Variance(lane, radius.get(lane)));
      });
    }
    const auto weight_of = [&](int32_t m) HWY_ATTR {
      const Floats trim = Splat<Floats>(slot.receiver.trim[m] * slot.receiver.trim[m]);
      return [trim, gain = &pools_[is_pooled_ ? 0 : m].gain](size_t lane)
                 HWY_ATTR { return gain->get(lane) * trim; };
    };
    CombineFading(slot, lanes, weight_of, terms);
    SplitProducts(lanes, terms, slot.receiver.oscillators.size());
  }

  // What it costs on top that the antennas of one oscillator have to share their phase.
  void Incoherence(const Receiver& receiver, Lanes lanes, const Row& radius, const TermRow* terms,
                   Row& costs) const {
    const size_t oscillators = receiver.oscillators.size();
    const bool is_zero = !receiver.fading || oscillators == receiver.antennas();
    lanes.ForEach(PHASENOISE_EACH_VECTOR(lane) {
      if (is_zero) return costs.set(lane, Splat<Floats>(0));
      const Floats r = radius.get(lane);
      Floats apart = Splat<Floats>(0), together = apart;
      for (const Pool& pool : pools_) apart = apart + pool.match.get(lane) / pool.Variance(lane, r);
      for (size_t g = 0; g < oscillators; ++g) together = together + terms[g].b.get(lane);
      costs.set(lane, (apart - together) * r);
    });
  }

  // The least factor by which any antenna's part in b grows from one radius to another.
  HWY_INLINE Floats LeastGrowth(size_t lane, Floats from, Floats to) const {
    const Floats one = Splat<Floats>(1);
    const Floats doubt = hn::IfThenElse(to < from, least_doubt_.get(lane), most_doubt_.get(lane));
    return to * hn::MulAdd(doubt, from * from, one) / (from * hn::MulAdd(doubt, to * to, one));
  }

 private:
  // The sums over antennas that have the same h.
  struct Pool {
    HWY_INLINE Floats Variance(size_t lane, Floats r) const {
      return hn::MulAdd(doubt.get(lane), r * r, Splat<Floats>(1));
    }
    HWY_INLINE Floats Misfit(size_t lane, Floats r) const {
      return hn::MulAdd(hn::MulSub(expected.get(lane), r, match.get(lane)), r, data.get(lane));
    }

    Row doubt;                  // h
    Row expected, match, data;  // h^2 |x|^2, 2 h |x| |y| and |y|^2
    Row gain;                   // 2 h / (1 + h r^2), at the radius that was last combined
  };

  void MeasureFading(const Slot& slot, Lanes lanes) {
    const Receiver& receiver = slot.receiver;
    for (size_t m = 0; m < receiver.antennas(); ++m) {
      Pool& pool = pools_[is_pooled_ ? 0 : m];
      const bool first = !is_pooled_ || m == 0;
      if (first) {
        const Floats full_snr = Splat<Floats>(std::norm(receiver.amplitudes[m]));
        lanes.ForEach(PHASENOISE_EACH_VECTOR(lane) {
          const Floats snr = slot.Usable(m, lane) * full_snr;
          pool.doubt.set(lane, snr / (1.0 + snr * slot.reference[m].weight.get(lane)));
        });
      }
      const Floats trim = Splat<Floats>(receiver.trim[m] * receiver.trim[m]);
      const WeightedRow &reference = slot.reference[m], &sample = slot.data[m];
      lanes.ForEach(PHASENOISE_EACH_VECTOR(lane) {
        const Floats doubt = pool.doubt.get(lane);
        const Floats expected = Norm(reference.get(lane) * doubt) * trim;
        const Floats data = hn::IfThenElseZero(doubt > 0.0, Norm(sample.get(lane)) * trim);
        pool.expected.add(lane, expected, first);
        pool.data.add(lane, data, first);
        pool.match.add(lane, hn::Sqrt(expected * 4.0 * data), first);
      });
    }
  }

  void MeasureConstant(const Slot& slot, Lanes lanes, const TermRow* terms) {
    const Receiver& receiver = slot.receiver;
    Pool& pool = pools_[0];
    for (size_t m = 0; m < receiver.antennas(); ++m) {
      const Floats snr = Splat<Floats>(std::norm(receiver.amplitudes[m]));
      lanes.ForEach(PHASENOISE_EACH_VECTOR(lane) {
        pool.expected.add(lane, slot.Usable(m, lane) * snr, m == 0);
      });
    }
    lanes.ForEach(PHASENOISE_EACH_VECTOR(lane) {
      Floats match = Splat<Floats>(0);
      for (size_t g = 0; g < receiver.oscillators.size(); ++g) match = match + terms[g].b.get(lane);
      pool.doubt.set(lane, Splat<Floats>(0));
      pool.match.set(lane, match);
      // No point depends on this term, which completes the square.
      pool.data.set(lane, match * match / AtLeast(pool.expected.get(lane) * 4.0, 1e-30));
    });
  }

  std::vector<Pool> pools_;
  double pool_size_ = 0;
  bool is_pooled_ = false, lanes_are_alike_ = false;  // in h, for antennas and for lanes
  Row rounding_, least_doubt_, most_doubt_;
};

}  // namespace phasenoise::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
