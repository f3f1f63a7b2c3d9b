"""The engine's filter for one mode, against the mixture that it stands in for."""

import numpy as np
import pytest
from gnuradio import phasenoise as pn
from gnuradio.phasenoise.detection.tracking import engine
from gnuradio.phasenoise.detection.tracking.engine import CAUSAL, Engine, Motion, Smoothing

OUTPUTS = dict.fromkeys(["diagnostics", "misfit", "posteriors", "llrs"], True)


class Frames:
    """With a preamble of 40 that is not in the constellation. `snr_db` is of all antennas."""

    def __init__(self, constellation, groups, snr_db, spread, count=16, slots=200, fading=0):
        random, points = np.random.default_rng(0), pn.Link(constellation=constellation).points
        shape, self.engine = (count, len(groups), slots), Engine(points, groups)
        self.sent = random.integers(len(points), size=(count, slots))
        self.known = 0.9 * np.exp(2j * np.pi * random.random(slots)) * (np.arange(slots) < 40)
        self.snr = np.full(shape, 10 ** (snr_db / 10) / len(groups))
        self.snr[:, 0] *= 1 - fading * np.cos(np.arange(slots) / 50) ** 2
        steps = random.normal(0, np.sqrt(spread), shape) + random.normal(0, 3e-3, (*shape[:2], 1))
        phases = steps.cumsum(axis=2) + random.uniform(0, 7, (*shape[:2], 1))
        symbols = np.where(self.known != 0, self.known, points[self.sent])[:, None]
        noise = random.normal(size=(*shape[:2], 2 * slots)).view(complex) / np.sqrt(2 * self.snr)
        self.samples = symbols * np.exp(1j * phases[:, groups]) + noise
        self.motion = Motion(spread, 1e-5, 1e-9)

    def follow(self, modes, rows=slice(None), **settings):
        arrays = self.samples[rows], self.snr[rows], self.known
        return self.engine.follow(
            *arrays, self.motion, modes=modes, wanted=slice(40, None), **OUTPUTS | settings
        )

    def mixture(self, **settings):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(engine, "_SAFE_DEVIATIONS", np.inf)
            return self.follow(4, **settings)

    def errors(self, followed):
        return (followed.indices != self.sent[:, 40:]).sum(axis=1)


@pytest.mark.parametrize("smoothing", [CAUSAL, Smoothing(200), Smoothing(32, 16)], ids=str)
@pytest.mark.parametrize(
    ("constellation", "groups", "snr_db", "spread", "fading"),
    [
        ("qpsk", [0], 7, 2e-4, 0),
        ("qpsk", [0, 1, 2, 3], 7, 1e-3, 0.9999),
        ("16qam", [0, 0], 16, 3e-5, 0),
        ("64qam", [0, 1, 1], 24, 3e-5, 0.9),
    ],
)
def test_it_agrees_with_the_mixture(
    simd_target, constellation, groups, snr_db, spread, fading, smoothing
):
    frames = Frames(constellation, groups, snr_db, spread, count=8, fading=fading)
    ours, theirs = frames.follow(0, smoothing=smoothing), frames.mixture(smoothing=smoothing)
    assert ours.is_doubtful.mean() < 0.3
    assert (ours.symbols != theirs.symbols).any(axis=1).all()
    assert abs(ours.posteriors - theirs.posteriors).sum(axis=2).mean() / 2 < 0.005
    for name, tolerance in [("symbols", 0.015), ("sent", 0.02), ("energy", 0.005), ("lock", 0.1)]:
        if name != "sent" or max(groups) == 0:
            assert abs(getattr(ours, name) - getattr(theirs, name)).mean() < tolerance, name
    assert ours.evidence == pytest.approx(theirs.evidence, abs=0.1 * 160)
    assert ours.misfit == pytest.approx(theirs.misfit, rel=0.03)
    standard_error = np.sqrt(spread / 200)  # of a frequency, from the phase noise alone
    assert np.median(abs(ours.frequency - theirs.frequency)) < standard_error / 4


def test_a_long_frame_is_smoothed_from_checkpoints():
    frames = Frames("qpsk", [0, 1], 9, 5e-4, count=2, slots=5000)
    whole = Smoothing(5000)
    ours, theirs = frames.follow(0, smoothing=whole), frames.mixture(smoothing=whole)
    assert abs(ours.symbols - theirs.symbols).max() < 0.1


@pytest.mark.parametrize("smoothing", [CAUSAL, Smoothing(400)], ids=str)
def test_frames_that_slip_are_left_to_the_mixture(smoothing):
    frames = Frames("qpsk", [0], 12, 8e-3, count=200, slots=400)
    alone, both = (frames.follow(modes, smoothing=smoothing) for modes in (0, 4))
    mixture, is_doubtful = frames.mixture(smoothing=smoothing), alone.is_doubtful
    has_slipped = frames.errors(alone) > frames.errors(mixture) + 20
    assert has_slipped.any()
    assert is_doubtful[has_slipped].all()
    assert np.array_equal(both.llrs, np.where(is_doubtful[:, None, None], mixture.llrs, alone.llrs))


def test_a_jump_that_known_symbols_show_is_doubted():
    frames = Frames("qpsk", [0, 1], 15, 1e-5)
    frames.samples[::2, :, 30:] *= -1
    assert np.array_equal(frames.follow(0).is_doubtful, np.arange(16) % 2 == 0)
    assert not frames.errors(frames.follow(4)).any()


def test_sides_that_disagree_are_doubted():
    """The phase moves far more than the engine is told, so its variance gives no warning."""
    frames = Frames("qpsk", [0], 20, 4e-3, count=40)
    frames.motion = Motion(1e-6, 0, 0)
    frames.samples[..., :40] = frames.samples[..., 39:40] * frames.known[:40] / frames.known[39]
    assert not frames.follow(0).is_doubtful.any()
    assert frames.follow(0, smoothing=Smoothing(200)).is_doubtful.any()


@pytest.mark.parametrize("constellation", ["qpsk", "64qam"])
def test_a_run_does_not_depend_on_its_neighbours(simd_target, constellation):
    frames = Frames(constellation, [0, 1], 8 if constellation == "qpsk" else 22, 1e-4, 19, 80)
    frames.snr[::3] /= 30
    together = frames.follow(4, smoothing=Smoothing(16, 5))
    assert frames.follow(0, [0, 7]).is_doubtful.tolist() == [True, False]
    for row in (0, 7, 17, 18):
        alone = frames.follow(4, [row], smoothing=Smoothing(16, 5))
        for ours, theirs in zip(together, alone, strict=True):
            assert np.array_equal(ours[row], theirs[0])


@pytest.mark.parametrize("modes", [0, 4])
def test_a_scale_and_a_frequency_are_as_good_as_changing_the_samples(modes):
    frames, spin = Frames("qpsk", [0, 1], 10, 1e-4), np.array([0.2, -0.1])
    follow = frames.mixture if modes else lambda **settings: frames.follow(0, **settings)
    steady = follow()
    frames.samples *= np.exp(1j * spin[:, None] * np.arange(200))
    scale = np.random.default_rng(1).normal(size=(16, 4)).view(complex)
    frames.samples /= scale[..., None]
    spinning = follow(frequency=spin, scale=scale)
    assert spinning.symbols == pytest.approx(steady.symbols, abs=2e-3)
    assert spinning.frequency == pytest.approx(steady.frequency + spin, abs=1e-5)
