// What a tracker believes about the channel, for one vector of frames. Antenna m sees
// exp(j (common phase + its oscillator's phase)) gain[m], and the three are taken as independent.
#if defined(PHASENOISE_TRACKING_BELIEF_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef PHASENOISE_TRACKING_BELIEF_INL_H
#undef PHASENOISE_TRACKING_BELIEF_INL_H
#else
#define PHASENOISE_TRACKING_BELIEF_INL_H
#endif

#include "support/bessel-inl.h"
#include "detection/tracking/track.h"

HWY_BEFORE_NAMESPACE();
namespace phasenoise::HWY_NAMESPACE {

using Phasors = Complex<Floats>;

constexpr size_t kMostModes = 32;
constexpr double kCertain = 1e9;           // the concentration of a phase that is known
constexpr double kImpossible = -1e30;      // ln 0
constexpr double kTiny = 1e-20;            // keeps 0 / 0 finite
constexpr double kLeastPosterior = 5e-25;  // of a point on a real signal: 56 nats

using Mask = hn::Mask<FloatTag>;

HWY_INLINE Phasors Either(Mask mask, Phasors yes, Phasors no) {
  return {hn::IfThenElse(mask, yes.re, no.re), hn::IfThenElse(mask, yes.im, no.im)};
}

// The structures spell out their alignment for the reason given at Term.
struct alignas(sizeof(Floats)) Gain {
  Phasors mean;
  Floats variance;  // 0 on a constant channel
};

// Von Mises around zero, as its mean is folded into the gains.
struct alignas(sizeof(Floats)) OscillatorPhase {
  Floats kappa;
};

// One von Mises component of the common phase. A wrong decision can turn that phase by a whole
// point, and only a mixture remembers the doubt.
struct alignas(sizeof(Floats)) Mode {
  Floats log_weight;
  Phasors direction;
  Floats kappa;
};

// The frequency of a phase, as a Kalman filter's second state. Radians and slots.
struct alignas(sizeof(Floats)) Frequency {
  // Steps on a slot. Returns what the doubt about the frequency adds to the phase's variance.
  HWY_INLINE Floats Predict() {
    const Floats added = covariance + covariance + variance;
    covariance = covariance + variance;
    variance = variance + spread;
    return added;
  }

  // `slope` and `curvature` are those of a slot's log-likelihood in the phase, whose
  // concentration was `kappa`.
  HWY_INLINE void Correct(Floats kappa, Floats slope, Floats curvature) {
    // A von Mises phase stops widening, so after a long silence the covariance is too large for it.
    constexpr double kMostCorrelation = 0.95;
    // A pull of more standard deviations than this is a jump of the phase, not a frequency.
    constexpr double kStrongestPull = 4;
    const Floats limit = hn::Sqrt(kappa) * kStrongestPull, inverse = 1.0 / (kappa + kTiny);
    covariance = hn::Min(covariance, hn::Sqrt(variance * inverse) * kMostCorrelation);
    CorrectInLock(inverse, hn::Min(hn::Max(slope, hn::Neg(limit)), limit),
                  hn::Min(curvature, kappa));
  }

  // The same without the guards, for a phase whose variance was `of_phase`.
  HWY_INLINE void CorrectInLock(Floats of_phase, Floats slope, Floats curvature) {
    curvature = AtLeast(curvature, 0);
    mean = hn::MulAdd(covariance, slope, mean);
    variance = hn::NegMulAdd(covariance * covariance, curvature, variance);
    covariance = covariance * (1.0 - curvature * of_phase);
  }

  HWY_INLINE Phasors Turn() const { return Phasor(mean * (0.5 / M_PI)); }

  Floats mean, variance, covariance;  // the last with the phase
  Floats spread;                      // the variance of its step
};

// `direction`, turned by whole `symmetry`ths of a turn to lie nearest to `reference`.
class Folding {
 public:
  explicit Folding(size_t symmetry)
      : steps_(symmetry / 2),
        step_(std::polar(1.0, 2 * M_PI / symmetry)),
        edge_(std::cos(M_PI / symmetry)) {}

  HWY_INLINE Phasors operator()(Phasors direction, Phasors reference) const {
    for (size_t k = 0; k < steps_; ++k) {
      const Phasors seen = ConjTimes(reference, direction);
      const auto outside = seen.re < edge_;
      if (hn::AllFalse(FloatTag(), outside)) break;
      const Floats sine = Splat<Floats>(step_.imag());
      const Phasors turned =
          direction *
          Phasors{Splat<Floats>(step_.real()), hn::IfThenElse(seen.im > 0.0, hn::Neg(sine), sine)};
      direction = Either(outside, turned, direction);
    }
    return direction;
  }

 private:
  size_t steps_;
  std::complex<double> step_;
  double edge_;
};

struct Belief {
  // The belief before any sample.
  explicit Belief(const Receiver& receiver)
      : gains(receiver.antennas()), phases(receiver.oscillators.size()) {
    for (size_t m = 0; m < gains.size(); ++m) {
      const auto amplitude = receiver.amplitudes[m];
      gains[m] = receiver.fading ? Gain{ComplexZero<Floats>(), Splat<Floats>(std::norm(amplitude))}
                                 : Gain{SplatComplex<Floats>(amplitude), Splat<Floats>(0)};
    }
    // The unknown starting phase is counted once: in the gains, the oscillators, or in common.
    const bool in_common = !receiver.fading && phases.size() == 1;
    for (auto& phase : phases)
      phase.kappa = Splat<Floats>(receiver.fading || in_common ? kCertain : 0);
    modes.push_back(ModeAtZero(0, in_common ? 0 : kCertain));
  }

  // What Save wrote, in every lane.
  Belief(const Receiver& receiver, const float* carry) : Belief(receiver) {
    const float count = *carry++;
    modes.resize(count >= 1 && count <= kMostModes ? count : 1);
    Visit(*this, [&](Floats& value) HWY_ATTR { value = Splat<Floats>(*carry++); });
  }

  static Mode ModeAtZero(double log_weight, double kappa) {
    return {Splat<Floats>(log_weight), {Splat<Floats>(1), Splat<Floats>(0)}, Splat<Floats>(kappa)};
  }

  // Writes one lane's belief as carry_size numbers.
  void Save(size_t lane, float* carry) const {
    *carry++ = modes.size();
    Visit(*this, [&](const Floats& value) HWY_ATTR { *carry++ = hn::ExtractLane(value, lane); });
  }

  // Becomes `other` in some lanes. For links only, as it leaves the frequencies alone.
  void Take(Mask lanes, const Belief& other) {
    if (hn::AllTrue(FloatTag(), lanes)) return void(*this = other);
    if (hn::AllFalse(FloatTag(), lanes)) return;
    const auto take = [&](Floats& ours, Floats theirs)
                          HWY_ATTR { ours = hn::IfThenElse(lanes, theirs, ours); };
    for (size_t m = 0; m < gains.size(); ++m) {
      gains[m].mean = Either(lanes, other.gains[m].mean, gains[m].mean);
      take(gains[m].variance, other.gains[m].variance);
    }
    for (size_t g = 0; g < phases.size(); ++g) take(phases[g].kappa, other.phases[g].kappa);
    const Mode none = ModeAtZero(kImpossible, 0);
    modes.resize(std::max(modes.size(), other.modes.size()), none);
    for (size_t k = 0; k < modes.size(); ++k) {
      const Mode& mode = k < other.modes.size() ? other.modes[k] : none;
      modes[k].direction = Either(lanes, mode.direction, modes[k].direction);
      take(modes[k].log_weight, mode.log_weight);
      take(modes[k].kappa, mode.kappa);
    }
  }

  // Keeps a `share` of each concentration.
  void Weaken(double share) {
    for (Mode& mode : modes) mode.kappa = mode.kappa * share;
    for (auto& phase : phases) phase.kappa = phase.kappa * share;
  }

  // Calls `action` on all but the frequencies.
  template <class Self, class Action>
  static void Visit(Self& self, const Action& action) {
    for (auto& gain : self.gains) action(gain.mean.re), action(gain.mean.im), action(gain.variance);
    for (auto& phase : self.phases) action(phase.kappa);
    for (auto& mode : self.modes) {
      action(mode.log_weight), action(mode.kappa);
      action(mode.direction.re), action(mode.direction.im);
    }
  }

  std::vector<Gain> gains;
  std::vector<OscillatorPhase> phases;
  std::vector<Mode> modes;
  // None on a link. Otherwise each oscillator's; a single one's turns the common phase.
  std::vector<Frequency> frequencies;
};

inline size_t CarrySize(const Receiver& receiver) {
  return 1 + 3 * receiver.antennas() + receiver.oscillators.size() + 4 * kMostModes;
}

// One more increment on a von Mises phase.
class alignas(sizeof(Floats)) Widening {
 public:
  explicit Widening(const Diffusion& diffusion)
      : jump_(diffusion.jump), gaussianity_(diffusion.gaussianity) {
    const double mean_cosine = std::clamp(diffusion.mean_cosine, 1e-6, 1.0);
    loss_ = Splat<Floats>(1 / mean_cosine - 1);
    variance_ = 1.0 / KappaOfCircularVariance(Splat<Floats>(1 - mean_cosine + kTiny));
  }

  // A small Gaussian increment of `variance`.
  explicit Widening(Floats variance) : loss_(variance * 0.5), variance_(variance) {}

  // Mean cosines multiply. This follows that rule within a few percent of the widening, and
  // unlike a round trip through them it changes nothing when there is no noise.
  HWY_INLINE Floats operator()(Floats kappa) const {
    const Floats squared = kappa * kappa, wide = 1.0 + squared * 0.6,
                 narrow = squared + kappa + 2.0;
    return kappa / (1.0 + loss_ / wide + kappa * variance_ * (squared / narrow));
  }

  // The log-density of a phase that this has widened to `kappa` is -kappa d - bend d^2, where
  // d = 1 - cos. A sum of two von Mises phases is already closer to Gaussian than either.
  HWY_INLINE Floats Bend(Floats kappa) const {
    const Floats fresh = AtMost(kappa * variance_, 1), old = 1.0 - fresh;
    const Floats gaussianity = 1.0 - old * old * old - fresh * fresh * fresh * (1 - gaussianity_);
    return gaussianity * AtLeast(kappa - 1.0, 0) * 0.2;
  }

  double jump() const { return jump_; }
  Floats variance() const { return variance_; }

 private:
  double jump_ = 0, gaussianity_ = 1;
  Floats loss_, variance_;
};

}  // namespace phasenoise::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
