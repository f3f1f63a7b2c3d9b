"""Which encoding some bytes look like, whatever the signal in them."""

import math
from typing import NamedTuple

import numpy as np

from .encoding import Encoding
from .formats import raw

WORD = 16  # bytes, in which every encoding has whole samples
_JUDGED_BYTES, _JUDGED_WORDS = 2**19, 2**11  # a stretch, and the words drawn from it
_QUANTILE, _NORMAL_QUANTILE = 0.9, 1.645  # of the sizes of the values, and of a unit normal's
_OUTLIER_BITS = 8  # beyond a value's own size, so that a few wild ones do not decide
_LEVELS = (1e-20, 1e20)  # floats outside are other bytes in disguise
_BAND = 1 / 8  # of full scale
_CHANCE_COUNT = 10  # so that a handful of values proves nothing
_CLIPPED = 0.02  # a share at full scale; random bytes have 2 in 256, and clipped ones are no guide
_WRAPPED = 10  # values near full scale for each near zero; a tone at full scale has 4
_RANDOM_BITS = 7.5  # per byte; samples take as many only if their rms is a quarter of full scale
_FEWER_BITS, _FAR_FEWER_BITS = 0.1, 0.5  # per byte: beyond chance, and beyond a poor Gaussian fit
_ENCODINGS = [
    encoding._replace(byte_order=order)
    for encoding in raw.ENCODINGS.values()
    for order in "<>"[: min(encoding.size, 2)]
]


def _judged_words(content: np.ndarray) -> np.ndarray:
    """The bytes of some words of `content`. Silence is left out, as all encodings share it."""
    words = content[: len(content) // WORD * WORD].reshape(-1, WORD)
    sounding = np.flatnonzero(np.bitwise_or(*words.view(np.uint64).T))
    return words[sounding[:: math.ceil(len(sounding) / _JUDGED_WORDS) or 1]].ravel()


def _bits_per_byte(content: np.ndarray, encoding: Encoding) -> float:
    """How well `content` would compress, as Gaussian samples of `encoding`.

    Samples leave some of their range unused. Read in another way, the same bytes look random and
    take 8 bits each, or more.
    """
    if not len(content):
        return 0.0
    stored = content.view(f"{encoding.byte_order}{encoding.kind}{encoding.size}")
    with np.errstate(all="ignore"):
        centre = 2.0 ** (8 * encoding.size - 1) * (encoding.kind == "u")
        sizes = np.fmin(np.abs(stored.astype(float) - centre), np.finfo(float).max)
        rms = np.partition(sizes, rank := int(_QUANTILE * len(sizes)))[rank] / _NORMAL_QUANTILE
        if encoding.kind == "f":
            rms = np.clip(rms, *_LEVELS)
            step = np.maximum(sizes, rms / 2**_OUTLIER_BITS) * np.finfo(stored.dtype).eps
        else:
            rms, step = max(rms, 1), np.ones(1)
        bits = np.log2(math.sqrt(2 * math.pi) * rms / step) + (sizes / rms) ** 2 / math.log(4)
    return float(np.fmin(bits, 8 * encoding.size + _OUTLIER_BITS).mean() / encoding.size)


def _crowding(content: np.ndarray, encoding: Encoding) -> tuple[float, float]:
    """Integers just inside full scale for each one near zero, and the share at full scale itself.

    The wrong signedness raises the first, and clipping only the second.
    """
    if encoding.kind == "f":
        return 0, 0
    values = tame_values(content, encoding).view(np.float32)
    if not len(values):
        return 0, 0
    step = max(2.0 ** (1 + encoding.spare_bits - 8 * encoding.size), 2.0**-23)  # as float32
    sizes = np.abs(values + step / 2)
    near_edge = np.count_nonzero((sizes > 1 - _BAND) & (sizes < 1 - step))
    near_zero = np.count_nonzero((sizes < _BAND) & (sizes > step))
    return near_edge / (near_zero + _CHANCE_COUNT), float(np.mean(sizes >= 1 - step))


class Verdict(NamedTuple):
    """What the bytes of one source say about their encoding."""

    stated: Encoding
    likeliest: Encoding
    is_wrapped: bool = False
    """As stated, the values gather around full scale in place of zero."""
    is_random: bool = False
    """As stated the bytes look random, and under the likeliest they clearly do not."""

    @classmethod
    def on(cls, content: np.ndarray, stated: Encoding) -> "Verdict":
        """Judges the first bytes that are not silence."""
        content = content[content.astype(bool).argmax() // WORD * WORD :][:_JUDGED_BYTES]
        edges, clipped = _crowding(content, stated)
        if WORD % stated.size or (clipped > _CLIPPED and edges <= _WRAPPED):
            return cls(stated, stated)
        words = _judged_words(content)
        bits = _bits_per_byte(words, stated)
        least, best = min((_bits_per_byte(words, other), other) for other in _ENCODINGS)
        if bits - least < _FEWER_BITS:  # near full scale, both signs take as many
            best = stated.with_other_sign() if edges > 1 else stated
        is_random = bits > _RANDOM_BITS and bits - least > _FAR_FEWER_BITS
        return cls(stated, best, edges > _WRAPPED, is_random)

    @classmethod
    def against_sign(cls, content: np.ndarray, stated: Encoding) -> "Verdict":
        """For the other sign, unless the bytes rule that out."""
        other = stated.with_other_sign()
        return cls(
            stated, stated if other == stated or cls.on(content, other).is_wrapped else other
        )

    @property
    def is_signedness(self) -> bool:
        """Whether that is all in which the two encodings differ."""
        kinds = {self.stated.kind, self.likeliest.kind}
        return kinds == {"i", "u"} and self.stated[1:3] == self.likeliest[1:3]

    @property
    def is_conclusive(self) -> bool:
        """Whether the bytes alone make the case against the stated encoding."""
        return self.is_wrapped or (self.is_random and not self.is_signedness)


def tame_values(content: np.ndarray, encoding: Encoding) -> np.ndarray:
    """The whole samples in `content`, with 0 for those that no radio gives."""
    values = encoding.decode(content[: len(content) - len(content) % (2 * encoding.size)])
    with np.errstate(all="ignore"):
        return np.where(np.abs(values) < _LEVELS[1], values, 0)
