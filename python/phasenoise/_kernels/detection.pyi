from collections.abc import Sequence
from enum import Enum

import numpy as np
from numpy.typing import ArrayLike

class Probe(Enum):
    VALUE_IN_FLOAT = ...
    VALUE_IN_DOUBLE = ...
    SLOPE = ...
    SLOPE_OF_PRODUCT = ...
    ENVELOPE = ...

class Law:
    @staticmethod
    def von_mises(kappa: float, /) -> Law: ...
    @staticmethod
    def wrapped_gaussian(variance: float, /) -> Law: ...
    @staticmethod
    def fourier(alphas: Sequence[float], floor: float) -> Law: ...
    def log_density(self, steps: int, phases: ArrayLike, /) -> np.ndarray: ...
    def log_phase_integral(
        self, steps: int, a: ArrayLike, b: ArrayLike, zeta: ArrayLike, /
    ) -> np.ndarray: ...
    def bound_phase_integral(
        self, steps: int, a: ArrayLike, b: ArrayLike, zeta: ArrayLike, what: Probe, /
    ) -> tuple[np.ndarray, np.ndarray]: ...

class Rule(Enum):
    ML = ...
    FEEDBACK = ...
    GENIE = ...
    HIGH_SNR = ...
    LINEAR = ...

class Tally:
    dropped: int
    unsettled: int
    integrated: int

class Receiver:
    def __init__(
        self,
        fading: bool,
        amplitudes: ArrayLike,
        whitening: ArrayLike,
        trim: ArrayLike,
        groups: ArrayLike,
        laws: list[Law],
        law_of_oscillator: ArrayLike,
        points: ArrayLike,
        log_priors: ArrayLike,
        radii: ArrayLike,
        ring_of_point: ArrayLike,
    ) -> None: ...
    def detect(
        self,
        rule: Rule,
        pilots: np.ndarray,
        data: np.ndarray,
        first_slot: int,
        carry: np.ndarray,
        indices: np.ndarray,
        llrs: np.ndarray | None,
        sent: np.ndarray | None = None,
        phases: np.ndarray | None = None,
        pilot_weights: np.ndarray | None = None,
        *,
        threaded: bool = False,
    ) -> Tally: ...
