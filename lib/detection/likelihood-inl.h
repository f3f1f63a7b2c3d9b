// The log-likelihood of each point, B(s) + the sum over oscillators of ln K, for a slot.
#if defined(PHASENOISE_DETECTION_LIKELIHOOD_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef PHASENOISE_DETECTION_LIKELIHOOD_INL_H
#undef PHASENOISE_DETECTION_LIKELIHOOD_INL_H
#else
#define PHASENOISE_DETECTION_LIKELIHOOD_INL_H
#endif

#include "detection/phase_integral.h"
#include "detection/terms-inl.h"

HWY_BEFORE_NAMESPACE();
namespace phasenoise::HWY_NAMESPACE {

// Evaluates the frames that fit in a vector V. Values share an offset that no point depends on.
template <class V>
class Likelihood {
  using T = hn::TFromV<V>;

 public:
  // The rounding error of B(s), relative to its terms.
  static constexpr double kAmplitudeRounding = sizeof(T) == sizeof(float) ? 2e-6 : 1e-14;

  // Bounds every point for the frames from `lane` on. Without `phases` it only prepares Integrate.
  const Bound<V>* Evaluate(const Slot& slot, size_t lane, bool phases = true) {
    const Receiver& receiver = slot.receiver;
    const size_t rings = receiver.rings.size();
    terms_.resize(receiver.oscillators.size());
    bounds_.resize(receiver.points.size());
    amplitude_parts_.resize(rings);
    for (size_t p = 0; p < bounds_.size(); ++p) {
      bounds_[p] = {Splat<V>(receiver.log_priors[p]), Splat<V>(0)};
    }
    if (!receiver.fading) CombineConstant(slot, lane);
    for (size_t r = 0; r < rings; ++r) {
      const Receiver::Ring& ring = receiver.rings[r];
      amplitude_parts_[r] = SelectRing(slot, lane, ring.radius);
      for (size_t g = 0, end = 0; phases && g < terms_.size(); g = end) {
        while (end < terms_.size() && receiver.oscillators[end].law == receiver.oscillators[g].law)
          ++end;
        AddTerms(receiver, ring, slot.law(g), slot.sharp, &terms_[g], end - g, bounds_.data());
      }
    }
    if (rings > 1) AddAmplitudeParts(receiver);
    return bounds_.data();
  }

  // The exact value of one point, for the single frame that was last evaluated.
  double Integrate(const Slot& slot, size_t lane, size_t point) {
    const Receiver& receiver = slot.receiver;
    size_t r = 0;
    while (!std::count(receiver.rings[r].points.begin(), receiver.rings[r].points.end(), point))
      ++r;
    const double radius = receiver.rings[r].radius;
    SelectRing(slot, lane, radius);
    double sum = 0;
    for (size_t g = 0; g < terms_.size(); ++g) {
      const Term<V>& term = terms_[g];
      const std::complex<double> direction(hn::GetLane(term.direction.re),
                                           hn::GetLane(term.direction.im));
      sum += log_phase_integral(slot.law(g), slot.sharp ? kSharpReference : hn::GetLane(term.a),
                                hn::GetLane(term.b) * radius,
                                std::arg(direction * std::conj(receiver.directions[point])));
    }
    size_t top = 0;
    while (top + 1 < amplitude_parts_.size() && hn::GetLane(amplitude_parts_[top].value) != 0)
      ++top;
    if (r != top) {
      sum += ExactAmplitudePart(slot, lane, radius) -
             ExactAmplitudePart(slot, lane, receiver.rings[top].radius);
    }
    return sum + receiver.log_priors[point];
  }

 private:
  // What a ring's points have in common: B(s), and the b that each phase integral leaves out.
  struct alignas(sizeof(V)) AmplitudePart {
    V value, size;
  };

  void CombineConstant(const Slot& slot, size_t lane) {
    const Receiver& receiver = slot.receiver;
    energy_ = strength_ = Splat<V>(0);
    for (size_t g = 0; g < terms_.size(); ++g) {
      auto reference = ComplexZero<V>(), data = reference;
      for (int32_t m : receiver.oscillators[g].antennas) {
        const V usable = slot.Usable<V>(m, lane);
        const auto gain = SplatComplex<V>(2 * receiver.trim[m] * receiver.amplitudes[m]) * usable;
        reference = reference + ConjTimes(gain, slot.reference[m].template get<V>(lane));
        data = data + ConjTimes(gain, slot.data[m].template get<V>(lane));
        energy_ = hn::MulAdd(usable, Splat<V>(std::norm(receiver.amplitudes[m])), energy_);
      }
      const Polar<V> a = ToPolar(reference), b = ToPolar(data);
      terms_[g] = {a.size, b.size, ConjTimes(a.direction, b.direction)};
      strength_ = strength_ + b.size;
    }
  }

  // Leaves in terms_ those of a ring, but for the factor `radius` in b.
  HWY_INLINE AmplitudePart SelectRing(const Slot& slot, size_t lane, double radius) {
    const Receiver& receiver = slot.receiver;
    const double energy = radius * radius;
    const bool amplitude_matters = receiver.rings.size() > 1;
    V gain = Splat<V>(0), loss = gain;
    if (receiver.fading) {
      for (size_t g = 0; g < terms_.size(); ++g) {
        auto sum = ComplexZero<V>();
        for (int32_t m : receiver.oscillators[g].antennas) {
          const auto reference = slot.reference[m].template get<V>(lane);
          const auto data = slot.data[m].template get<V>(lane);
          if (slot.unweighted && !amplitude_matters) {
            sum = AddScaled(sum, ConjTimes(reference, data),
                            usual_shares_(slot, m, Splat<V>(energy)));
            continue;
          }
          const auto [precision, share] = FadingWeight<V>(slot, m, lane, Splat<V>(energy));
          sum = AddScaled(sum, ConjTimes(reference, data), share);
          if (!amplitude_matters) continue;
          gain = hn::MulAdd(share, Norm(reference) + Norm(data) * energy, gain);
          loss = loss + FastLog(precision);
        }
        terms_[g].direction = sum + sum;
      }
      for (Term<V>& term : terms_) {
        const Polar<V> b = ToPolar(term.direction);
        term = {b.size, b.size, b.direction};
        if (amplitude_matters) gain = gain + b.size * radius;
      }
    } else if (amplitude_matters) {
      gain = strength_ * radius;
      loss = energy_ * energy;
    }
    return {gain - loss, gain + loss};
  }

  // The value of SelectRing for one frame. It reaches 1e16 nats, and close rings differ by a few.
  static long double ExactAmplitudePart(const Slot& slot, size_t lane, long double radius) {
    using Wide = std::complex<long double>;
    const Receiver& receiver = slot.receiver;
    const long double energy = radius * radius;
    long double value = 0;
    for (const Receiver::Oscillator& oscillator : receiver.oscillators) {
      Wide match = 0;
      for (int32_t m : oscillator.antennas) {
        const long double weight = slot.reference[m].weight.values[lane], trim = receiver.trim[m];
        if (!(weight > 0 && slot.data[m].weight.values[lane] > 0)) continue;
        const Wide x =
            trim * Wide(slot.reference[m].re.values[lane], slot.reference[m].im.values[lane]);
        const Wide y = trim * Wide(slot.data[m].re.values[lane], slot.data[m].im.values[lane]);
        const Wide amplitude = receiver.amplitudes[m];
        const long double snr = std::norm(amplitude), precision = 1 + snr * (weight + energy);
        match += std::conj(receiver.fading ? x * (snr / precision) : amplitude) * y;
        value += receiver.fading ? snr / precision * (std::norm(x) + std::norm(y) * energy) -
                                       std::log(precision)
                                 : -snr * energy;
      }
      value += 2 * radius * std::abs(match);
    }
    return value;
  }

  // These parts dwarf the phase's at high SNR, so they are added relative to the largest, and
  // the rounding error of both counts only against the other rings.
  void AddAmplitudeParts(const Receiver& receiver) {
    V top = amplitude_parts_[0].value;
    for (const AmplitudePart& part : amplitude_parts_) top = hn::Max(top, part.value);
    V tops = Splat<V>(0), top_size = tops;
    for (AmplitudePart& part : amplitude_parts_) {
      part.value = part.value - top;
      const auto is_top = part.value == Splat<V>(0);
      tops = tops + hn::IfThenElseZero(is_top, Splat<V>(1));
      top_size = hn::IfThenElse(is_top, part.size, top_size);
    }
    for (size_t r = 0; r < amplitude_parts_.size(); ++r) {
      const auto& [value, size] = amplitude_parts_[r];
      const auto is_sole_top = hn::And(value == Splat<V>(0), tops < 2.0);
      const V error = hn::IfThenZeroElse(is_sole_top, hn::Max(size, top_size) * kAmplitudeRounding);
      for (int32_t p : receiver.rings[r].points) {
        bounds_[p] = {bounds_[p].upper + (value + error), bounds_[p].slack + error + error};
      }
    }
  }

  std::vector<Term<V>> terms_;
  std::vector<Bound<V>> bounds_;
  std::vector<AmplitudePart> amplitude_parts_;
  UsualShares<V> usual_shares_;
  V energy_, strength_;
};

}  // namespace phasenoise::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
