import numpy as np

BLOCK: int
COMPARED: int
FFT_MULTIPLE: int
GUARD: int
LEAST_NOISE: float
MOST_STEPS: int
PADDING: int
REACH: int
STEPS: int

class Grid:
    def __init__(self, slots: int, tables: np.ndarray, /) -> None: ...

def by_slot(values: np.ndarray, slots: int, least: float, /) -> np.ndarray: ...
def compare(
    grid: Grid,
    fit: object,
    model: np.ndarray,
    variance: np.ndarray,
    energy: np.ndarray,
    may_be_guided: np.ndarray,
    carrier: np.ndarray,
    /,
) -> tuple[np.ndarray, ...]: ...
def equalise(
    grid: Grid,
    samples: np.ndarray,
    stray: object,
    paths: np.ndarray,
    gain: np.ndarray,
    noise: np.ndarray,
    phase: np.ndarray | None,
    prior: np.ndarray,
    doubt: np.ndarray,
    /,
) -> tuple[np.ndarray, ...]: ...
def find_leftovers(
    grid: Grid,
    fit: object,
    samples: np.ndarray,
    turn: np.ndarray,
    bend: np.ndarray,
    symbols: np.ndarray,
    variance: np.ndarray,
    /,
) -> tuple[np.ndarray, ...]: ...
def fit_envelope(
    readings: np.ndarray,
    tables: np.ndarray,
    orders: np.ndarray,
    order_nats: np.ndarray,
    step_nats: np.ndarray,
    least_misfit: float,
    most_steps: int,
    step_spacing: int,
    /,
) -> tuple[np.ndarray, ...]: ...
def fit_lead(
    whole: Grid,
    grid: Grid,
    samples: np.ndarray,
    stray: object,
    gain: np.ndarray,
    noise: np.ndarray,
    symbols: np.ndarray,
    /,
) -> tuple[np.ndarray, ...]: ...
def fit_paths(
    grid: Grid,
    fit: object,
    samples: np.ndarray,
    turn: np.ndarray,
    model: np.ndarray,
    level: np.ndarray,
    symbols: np.ndarray,
    doubt: np.ndarray,
    /,
) -> np.ndarray: ...
def flatten(
    found: object, wander: np.ndarray, mean_snr: np.ndarray, reliability: np.ndarray, /
) -> tuple[np.ndarray, ...]: ...
def fourth_moments(
    grid: Grid, samples: np.ndarray, carrier: np.ndarray, weights: np.ndarray, /
) -> np.ndarray: ...
def place_steps(
    grid: Grid,
    fit: object,
    turn: np.ndarray,
    model: np.ndarray,
    level: np.ndarray,
    mean: np.ndarray,
    known: np.ndarray,
    points: np.ndarray,
    table: np.ndarray,
    frames: np.ndarray,
    raw: np.ndarray,
    factors: np.ndarray,
    terms: np.ndarray,
    /,
) -> np.ndarray: ...
def profile(paths: np.ndarray, pulse: np.ndarray, fine: int, /) -> np.ndarray: ...
def separate(
    grid: Grid, samples: np.ndarray, is_jammed: np.ndarray, lead: int, preamble: int, /
) -> tuple[np.ndarray, ...]: ...
def shape(grid: Grid, symbols: np.ndarray, paths: np.ndarray, /) -> np.ndarray: ...
def straighten(
    phase: np.ndarray, carrier: np.ndarray, gain: np.ndarray, /
) -> tuple[np.ndarray, ...]: ...
def strongest_pair(
    matches: np.ndarray, overlaps: np.ndarray, peaks: np.ndarray, near: int, apart: int, /
) -> np.ndarray: ...
def strongest_tone(grid: Grid, values: np.ndarray, /) -> tuple[np.ndarray, ...]: ...
def taper(
    grid: Grid, halves: np.ndarray, factors: np.ndarray, largest: float, phase: np.ndarray | None, /
) -> np.ndarray: ...
def turn(values: np.ndarray, radians: np.ndarray, /) -> np.ndarray: ...
