import numpy as np
from numpy.typing import ArrayLike

LANES: int
FIT_BLOCK: int
LARGEST: float
LEAST_UNEXPLAINED: float

def store(samples: np.ndarray, planes: np.ndarray, offset: int) -> np.ndarray: ...
def excise(
    planes: np.ndarray,
    length: int,
    cleaned: np.ndarray,
    antennas: ArrayLike,
    spans: ArrayLike,
    notches: np.ndarray,
    taper: np.ndarray,
    part_length: int,
) -> np.ndarray: ...
def resample(
    planes: np.ndarray,
    length: int,
    table: np.ndarray,
    antennas: ArrayLike,
    starts: ArrayLike,
    periods: ArrayLike,
    frequencies: ArrayLike,
    dc: ArrayLike,
    count: int,
    distortions: tuple[ArrayLike, ArrayLike, ArrayLike] | None = None,
) -> np.ndarray: ...
def correlate(
    planes: np.ndarray,
    length: int,
    table: np.ndarray,
    antennas: ArrayLike,
    starts: ArrayLike,
    patterns: np.ndarray,
    count: int,
    samples_per_symbol: float,
    steps: int,
    bands: ArrayLike,
    side_bins: int,
    bin_width: float,
    segment: int,
    pieces: int,
) -> np.ndarray: ...
def pool(shares: np.ndarray, skew: int, freedom: float, silent: float) -> np.ndarray: ...
def coherence_nats(seen: np.ndarray, expected: np.ndarray, length: int) -> np.ndarray: ...
def fit(
    samples: np.ndarray,
    symbols: np.ndarray,
    slope: np.ndarray,
    spin: np.ndarray,
    dc_spin: np.ndarray,
    reach: np.ndarray,
) -> tuple[np.ndarray, ...]: ...
