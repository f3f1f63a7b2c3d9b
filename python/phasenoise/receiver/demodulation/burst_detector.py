"""Handing synchronised frames to the detectors.

Estimates the data symbols from samples of unit noise, under the levels and the phase noise that
the link states or the synchroniser found. Valid where the detector's own model is.
"""

import functools
import math
import threading
from collections.abc import Callable, Collection
from concurrent.futures import Future

import numpy as np

from ...detection import registry, symbol_map
from ...detection.base import Decisions
from ...detection.tracking.detectors import track_bursts
from ...detection.tracking.engine import Engine, Motion, Smoothing
from ...model.frame_layout import FrameLayout, waveform_of
from ...model.laws import Fourier, WrappedGaussian
from ...model.link import Link
from ...model.waveform import has_own_scale
from ...support import checks
from ...support.errors import InputError
from ...support.numerics import per_oscillator, squared
from ..synchronisation.carrier_recovery import frequency_doubt, spreads_of, to_unit_gain
from . import differential_decoding

_TRACKERS = ("auto", "tracking", "smoothing")
_MODES = 4  # rival phases; more have not been seen to save errors
_SMALL_STEP = 0.02  # rad^2; under it a von Mises law is Gaussian out to any slip that matters
_SPREAD_STEP = 3.0  # estimates are rounded to its powers, so that frames can share a detector
_LEAST_SPREAD = 1e-6  # rad^2; the frequency estimate leaves about this much
_PRIOR_STEP_DB, _GAIN_STEP_DB = 10, 2  # likewise for levels: as a prior, and as a known gain
_FAINTEST_PILOTS = 0.19  # of the data's energy: just under the inner points of 16-QAM


def _has_faint_pilots(link: Link, layout: FrameLayout) -> bool:
    """Whether known symbols are too weak for detectors that trust each like a pilot of 1."""
    later = layout.known[len(layout.preamble) :]
    parts = [later[later != 0], *[layout.preamble] * has_own_scale(waveform_of(link))]
    return any(len(part) and squared(part).mean() < _FAINTEST_PILOTS for part in parts)


def _interruptible(decide: Callable[[], Decisions]) -> Decisions:
    """Wait for `decide` on another thread: Ctrl-C cannot reach into a kernel that takes seconds."""
    future: Future[Decisions] = Future()

    def run() -> None:
        try:
            future.set_result(decide())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future.result()


def _has_shape(link: Link) -> bool:
    """Whether the link's phase noise is more than a small Gaussian step on each oscillator."""
    is_plain = all(not isinstance(law, Fourier) and law.spread < _SMALL_STEP for law in link.laws)
    return link.tx_phase_noise is not None or not is_plain


def _into_phase(rows: np.ndarray, snr: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """What turns each of `rows`, (frames, antennas, slots), onto the others on its oscillator."""
    parts, turns = rows * snr.astype(np.float32)[..., None], np.empty(snr.shape, complex)
    for members in (np.flatnonzero(groups == group) for group in range(groups.max() + 1)):
        others = parts[:, members].sum(axis=1, keepdims=True) - parts[:, members]
        miss = np.angle((rows[:, members] * others.conj()).sum(axis=2))
        # Only part of the way, as the others move too.
        shares = snr[:, members] / (snr[:, members].sum(axis=1, keepdims=True) + 1e-30)
        turns[:, members] = np.exp(-1j * miss * (1 - shares))
    return turns


class BurstDetector:
    """Decides frames whose levels and phase noise may differ from each other.

    "auto" smooths each frame under its own estimates, and the phase noise that is known.
    The detectors that are named take a link, and so the estimates rounded.

    Args:
        known: the fields of `link` to rely on rather than estimate.
    """

    def __init__(
        self, link: Link, layout: FrameLayout, name: str, soft: bool, known: Collection[str]
    ) -> None:
        self.name = checks.choice("detector", name, registry.DETECTORS)
        if self.name == "genie":
            raise InputError("the genie detector needs the true phases, which no recording has")
        self.bits = link.bits_per_symbol if soft else 0
        has_faint_pilots = _has_faint_pilots(link, layout)
        if self.name != "auto" and has_faint_pilots:
            raise InputError(
                f"the {self.name} detector takes each known symbol for a pilot as strong as the "
                "data, but this link's are over 7 dB weaker; use auto"
            )
        if self.name != "auto":
            registry.make_detector(link, self.name, soft)  # refuses what it cannot do
        self._given_link, self._layout = link, layout
        self._sent = link if layout.reference is None else differential_decoding.on_the_air(link)
        self._link = symbol_map.in_label_order(self._sent)
        self._engine = Engine(self._link.points, link.groups, self._link.priors)
        self._knows_levels = "gains" in known or "snr_db" in known
        self._knows_phase_noise = "phase_noise" in known
        needs_laws = self._knows_phase_noise and _has_shape(self._link) and not has_faint_pilots
        self._smooths = self.name == "auto" and not needs_laws

    def decide(
        self,
        samples: np.ndarray,
        snr: np.ndarray,
        spread: np.ndarray,
        reliability: np.ndarray | None = None,
    ) -> Decisions:
        """Decide `samples`, (frames, slots, antennas) with unit noise, and NaN where unheard.

        The rest is as the synchroniser gives it: `snr` (frames, antennas) and `spread` (frames,).
        Under fading, `reliability`, (frames, slots), is each symbol's SNR over the frame's mean.
        """
        if self._smooths:
            labels = _interruptible(
                functools.partial(self._smooth, samples, snr, spread, reliability)
            )
        else:
            labels = self._run_detector(samples, snr, spread)
            if reliability is not None:
                labels.llrs[...] *= reliability[:, self._layout.data_slots, None]
        sent = symbol_map.as_indices(self._sent, labels)
        if self._layout.reference is None:
            return sent
        return differential_decoding.decode(self._given_link, sent, self._layout.reference)

    def _smooth(
        self,
        samples: np.ndarray,
        snr: np.ndarray,
        spread: np.ndarray,
        reliability: np.ndarray | None,
    ) -> Decisions:
        layout, is_heard = self._layout, np.isfinite(samples[:, 0])
        rows, heard_snr = samples.transpose(0, 2, 1), (snr * is_heard).astype(np.float32)
        if not is_heard.all():
            rows = np.where(is_heard[..., None], rows, 0)
        scale = to_unit_gain(rows, layout.preamble, snr).astype(np.complex64)
        if self._link.oscillator_count < self._link.antennas:
            scale = scale * _into_phase(rows * scale[..., None], heard_snr, self._link.groups)
        doubt = frequency_doubt(per_oscillator(snr, self._link.groups), layout.slots)
        followed = self._engine.follow(
            rows,
            heard_snr[..., None] * (1 if reliability is None else reliability[:, None]),
            layout.known,
            Motion(
                spreads_of(self._link) if self._knows_phase_noise else spread[:, None],
                doubt,
                np.zeros(1),
            ),
            modes=_MODES,
            scale=scale,
            wanted=slice(len(layout.preamble), None),
            smoothing=Smoothing(layout.slots),
            symbols=False,
            llrs=self.bits > 0,
        )
        data = layout.data_slots - len(layout.preamble)
        return Decisions(followed.indices[:, data], followed.llrs[:, data])

    def _run_detector(self, samples: np.ndarray, snr: np.ndarray, spread: np.ndarray) -> Decisions:
        decisions = Decisions.blank((len(samples), self._link.data_symbols), self.bits)
        settings = np.column_stack([self._spread_steps(spread), self._rounded_db(snr)])
        distinct, setting_of = np.unique(settings, axis=0, return_inverse=True)
        decide = self._track if self.name in _TRACKERS else self._from_pilots
        for index, (spread_step, *snr_db) in enumerate(distinct):
            frames = np.flatnonzero(setting_of.ravel() == index)
            link = self._model(spread_step, np.array(snr_db))
            part = _interruptible(functools.partial(decide, link, samples[frames]))
            decisions.indices[frames], decisions.llrs[frames] = part.indices, part.llrs
        return decisions

    def _spread_steps(self, spread: np.ndarray) -> np.ndarray:
        if self._knows_phase_noise:
            return np.zeros(len(spread))
        return np.round(np.log(spread.clip(_LEAST_SPREAD)) / math.log(_SPREAD_STEP))

    def _rounded_db(self, snr: np.ndarray) -> np.ndarray:
        if self._knows_levels:
            return np.zeros((len(snr), 1))
        snr_db = 10 * np.log10(snr.clip(1e-3))
        if self.name in _TRACKERS or self._link.channel == "fading":
            # These learn each gain from the samples, and need only a level that none far exceeds.
            return _PRIOR_STEP_DB * np.ceil(snr_db.max(axis=1, keepdims=True) / _PRIOR_STEP_DB)
        return _GAIN_STEP_DB * np.round(snr_db / _GAIN_STEP_DB)

    def _model(self, spread_step: float, snr_db: np.ndarray) -> Link:
        """The link that a detector should assume for whitened samples."""
        link = self._link
        gains = np.abs(link.amplitudes) if self._knows_levels else 10 ** (snr_db / 20)
        changes = {
            "snr_db": 0,
            "gains": np.broadcast_to(gains, link.antennas).tolist(),
            "noise_power": 1.0,
            "continuous": False,
            "waveform": None,
        }
        if not self._knows_phase_noise:
            law = WrappedGaussian(_SPREAD_STEP**spread_step)
            changes |= {"phase_noise": law, "tx_phase_noise": None}
        return link.replace(**changes)

    def _track(self, link: Link, samples: np.ndarray) -> Decisions:
        known = self._layout.known
        samples[:, known != 0] /= known[known != 0, None]
        return track_bursts(
            link.replace(channel="fading"),
            samples,
            known != 0,
            smooth=self.name != "tracking",
            soft=self.bits > 0,
        )

    def _from_pilots(self, link: Link, samples: np.ndarray) -> Decisions:
        """The paper's detectors. The pilot of each run of data is the known symbol before it."""
        preamble, known = self._layout.preamble, self._layout.known
        # Radios that share an oscillator still start at different phases.
        opening = np.einsum("fkm,k->fm", samples[:, : len(preamble)], preamble.conj())
        samples = samples * np.exp(-1j * np.angle(opening)).astype(np.complex64)[:, None]
        slots, (frames, _, antennas) = self._layout.data_slots, samples.shape
        firsts = np.flatnonzero(known[slots - 1])
        lengths = np.diff(firsts, append=len(slots))
        decisions = Decisions.blank((frames, len(slots)), self.bits)
        for length in np.unique(lengths).tolist():
            runs = firsts[lengths == length, None] + np.arange(length)
            before = slots[runs[:, 0]] - 1
            pilots = (samples[:, before] / known[before, None]).reshape(-1, antennas)
            detector = registry.make_detector(
                link.replace(data_symbols=length), self.name, self.bits > 0
            )
            data = samples[:, slots[runs]].reshape(-1, length, antennas)
            indices, llrs, _ = detector.decide(pilots, data)
            decisions.indices[:, runs] = indices.reshape(frames, *runs.shape)
            decisions.llrs[:, runs] = llrs.reshape(frames, *runs.shape, self.bits)
        return decisions
