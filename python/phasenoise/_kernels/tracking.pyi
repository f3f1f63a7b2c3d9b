from collections.abc import Sequence

import numpy as np

from .detection import Receiver

def carry_size(receiver: Receiver, /) -> int: ...
def track(
    receiver: Receiver,
    common: tuple[float, float, float],
    relative: Sequence[tuple[float, float, float]],
    pilots: np.ndarray,
    data: np.ndarray,
    is_pilot: np.ndarray | None,
    first_slot: int,
    smooth: bool,
    continuous: bool,
    stretch: int,
    lead: int,
    first_frame: int,
    carry: np.ndarray,
    indices: np.ndarray,
    llrs: np.ndarray | None,
) -> int: ...
def follow(
    receiver: Receiver,
    samples: np.ndarray,
    scale: np.ndarray,
    snr: np.ndarray,
    known: np.ndarray,
    stretches: np.ndarray,
    motions: np.ndarray,
    symmetry: int,
    is_wary: bool,
    safe_variance: float,
    safe_angle: float,
    first: int,
    block: int,
    lag: int,
    out: dict[str, np.ndarray],
    which: np.ndarray,
    most_modes: int,
    insists: bool,
    /,
) -> None: ...
def follow_steady(
    receiver: Receiver,
    samples: np.ndarray,
    known: np.ndarray | None,
    starts: np.ndarray,
    slots: int,
    column: int,
    symmetry: int,
    half_distance: float,
    weights: np.ndarray,
    size_step: float,
    highest_snr: float,
    unsteady: np.ndarray,
    symbols: np.ndarray,
    indices: np.ndarray,
    amplitude: np.ndarray,
    frequency: np.ndarray,
    posteriors: np.ndarray | None,
    /,
) -> None: ...
def join_rows(
    turned: np.ndarray,
    scale: float,
    lengths: Sequence[int],
    is_locked: np.ndarray,
    is_known: np.ndarray,
    earlier: np.ndarray,
    symbols: np.ndarray,
    indices: np.ndarray,
    /,
) -> np.ndarray: ...
def turned_llrs(
    turned: np.ndarray,
    labels: np.ndarray,
    rotations: np.ndarray,
    posteriors: np.ndarray,
    first: int,
    end: int,
    /,
) -> np.ndarray: ...

LARGEST_PHASOR_GAIN: float

def fit_levels(values: np.ndarray, weights: np.ndarray, /) -> np.ndarray: ...
def smooth_phasors(products: np.ndarray, /) -> tuple[np.ndarray, np.ndarray]: ...
def best_paths(
    scores: np.ndarray, step_cost: float, jump_cost: float, /
) -> tuple[np.ndarray, np.ndarray]: ...
