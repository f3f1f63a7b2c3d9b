import numpy as np
from numpy.typing import ArrayLike

STAGE_RATIO: int

class Oscillator:
    def __init__(
        self,
        ramp_step: int,
        pole: float,
        drive: float,
        key: int,
        stages: list[np.ndarray],
        interpolator: ArrayLike,
    ) -> None: ...

class Bank:
    def __init__(self, oscillators: list[Oscillator], groups: ArrayLike) -> None: ...
    def cascades_at(self, position: int, /) -> list[float]: ...
    def rotate(
        self,
        samples: np.ndarray,
        position: int,
        ramps: np.ndarray,
        levels: np.ndarray,
        out: np.ndarray,
        phases: np.ndarray | None,
        /,
    ) -> None: ...
