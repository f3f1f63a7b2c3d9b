"""Whether what follows a short preamble lies on the constellation.

Eight symbols cannot be told from noise until the SNR is near 20 dB. But each symbol of data that is
decided well adds ln(SNR / points) nats or so. The test counts every sequence that could have been
decided, so it holds for white noise. It says nothing against other data that resemble a preamble.
"""

import math

import numpy as np
from scipy import special

from ...detection.tracking.engine import Engine, Motion
from ...model.frame_layout import FrameLayout
from ...support.numerics import product, squared
from . import false_alarms

SYMBOLS = 24  # after the preamble; they add about 25 nats wherever the frame can be decoded
_MODES = 4  # rival phases
_SPREAD = 1e-4  # rad^2 per symbol; over so few symbols the frequency's error hides more than this
_FREQUENCY_DOUBT = 12  # twice Cramer and Rao's 6 / (snr symbols^3)
_OVERSAMPLING = 32  # of the transform, so that a frequency between bins leaves under 0.1%
_DC_RIDGE = 0.01  # of the energy; keeps the fit finite where the symbols are nearly a tone
_FITTED = 2  # a gain, and a timing and frequency that count as another


class DataCheck:
    """Decides the first data on all antennas together, and matches them like a longer preamble.

    Args:
        tries: the independent frequencies and starts that each antenna has in a symbol period.
        risk: false alarms per symbol period.

    Attributes:
        length: symbols of each frame that it reads.
    """

    def __init__(self, layout: FrameLayout, antennas: int, tries: int, risk: float) -> None:
        self._preamble, self._points = layout.preamble, layout.points.astype(np.complex64)
        self._known = layout.known[: len(layout.preamble) + SYMBOLS]
        self.length = len(self._known)
        self._engine = Engine(layout.points, np.arange(antennas))
        choices = np.count_nonzero(self._known == 0) * math.log(len(layout.points))
        choices += antennas * math.log(tries * self.length / len(layout.preamble))
        # The evidence of each choice has a lighter tail than a gamma law.
        self._threshold = special.gammainccinv(_FITTED * antennas, risk * math.exp(-choices))

    def confirms(self, samples: np.ndarray, dc: np.ndarray) -> np.ndarray:
        """(sightings,) whether `samples`, (sightings, antennas, length) less DC, open a frame.

        `dc`, of unit energy and the same shape, is what the samples were freed of.
        """
        samples = samples / (np.linalg.norm(samples, axis=-1, keepdims=True) + 1e-30)
        symbols = self._decide(samples, dc)[:, None]
        symbols /= np.linalg.norm(symbols, axis=-1, keepdims=True)
        explained, lost_with_dc = (
            squared(np.fft.fft(product(values, symbols.conj()), _OVERSAMPLING * self.length))
            for values in (samples, dc)
        )
        share = (explained / (1 - lost_with_dc).clip(_DC_RIDGE)).max(axis=-1)
        return false_alarms.evidence(share, self.length - 1, _FITTED).sum(axis=1) > self._threshold

    def _decide(self, samples: np.ndarray, dc: np.ndarray) -> np.ndarray:
        preamble, count = self._preamble, len(self._preamble)
        # The symbols' own mean went with the DC. A fit to the preamble puts it back.
        direction, opening = preamble / np.linalg.norm(preamble), dc[..., :count]
        apart = opening - direction * (opening @ direction.conj())[..., None]
        level = product(samples[..., :count], apart.conj()).sum(axis=-1, keepdims=True)
        level /= squared(apart).sum(axis=-1, keepdims=True) + _DC_RIDGE * count / self.length
        samples = samples - product(level, dc)
        gains = (samples[..., :count] @ preamble.conj() / squared(preamble).sum())[..., None]
        noise = squared(samples[..., :count] - gains * preamble).sum(axis=-1) / (
            count - _FITTED - 1
        )
        snr = squared(gains[..., 0]) / (noise + 1e-12)
        doubt = _FREQUENCY_DOUBT / (snr.clip(0.1) * count**2 * squared(preamble).sum())
        followed = self._engine.follow(
            samples / (gains + np.float32(1e-12)),
            snr[..., None],
            self._known,
            Motion(np.full(1, _SPREAD), doubt, np.zeros(1)),
            modes=_MODES,
        )
        return followed.decided(self._points, self._known)
