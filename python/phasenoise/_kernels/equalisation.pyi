import numpy as np

COMPARED: int
FFT_MULTIPLE: int
GUARD: int
MOST_STEPS: int
PADDING: int
REACH: int
SMOOTHING: float
STEPS: int

class Grid:
    def __init__(self, slots: int, tables: np.ndarray, /) -> None: ...

def compare(
    grid: Grid,
    clean: np.ndarray,
    model: np.ndarray,
    gain: np.ndarray,
    phase: np.ndarray,
    carrier: np.ndarray,
    steps: np.ndarray,
    variance: np.ndarray,
    /,
) -> tuple[np.ndarray, np.ndarray]: ...
def density(
    grid: Grid, halves: np.ndarray, window: np.ndarray, smoothing: float, /
) -> np.ndarray: ...
def equalise(
    grid: Grid,
    samples: np.ndarray,
    tones: np.ndarray,
    colour: np.ndarray,
    noise: np.ndarray,
    paths: np.ndarray,
    gain: np.ndarray,
    prior: np.ndarray,
    doubt: np.ndarray,
    /,
) -> tuple[np.ndarray, ...]: ...
def find_interference(
    grid: Grid,
    residual: np.ndarray,
    window: np.ndarray,
    floor: np.ndarray,
    taken: tuple[np.ndarray, np.ndarray] | None,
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
def fit_paths(
    grid: Grid,
    clean: np.ndarray,
    paths: np.ndarray,
    model: np.ndarray,
    gain: np.ndarray,
    colour: np.ndarray,
    noise: np.ndarray,
    symbols: np.ndarray,
    doubt: np.ndarray,
    /,
) -> np.ndarray: ...
def place_steps(
    raw: np.ndarray,
    table: np.ndarray,
    times: np.ndarray,
    terms: np.ndarray,
    snr: np.ndarray,
    levels: np.ndarray,
    ranges: np.ndarray,
    points: np.ndarray,
    /,
) -> np.ndarray: ...
def profile(paths: np.ndarray, pulse: np.ndarray, fine: int, /) -> np.ndarray: ...
def shape(
    grid: Grid,
    symbols: np.ndarray,
    paths: np.ndarray,
    received: tuple[np.ndarray, np.ndarray] | None,
    /,
) -> np.ndarray: ...
def signal_density(grid: Grid, paths: np.ndarray, /) -> np.ndarray: ...
def strongest_pair(
    matches: np.ndarray, overlaps: np.ndarray, peaks: np.ndarray, near: int, apart: int, /
) -> np.ndarray: ...
def strongest_tone(grid: Grid, values: np.ndarray, /) -> tuple[np.ndarray, np.ndarray]: ...
def taper(grid: Grid, halves: np.ndarray, factors: np.ndarray, largest: float, /) -> np.ndarray: ...
def track_phase(
    products: np.ndarray, noise: np.ndarray, reaches: np.ndarray, shorter_nats: float, /
) -> tuple[np.ndarray, np.ndarray]: ...
def turn(values: np.ndarray, radians: np.ndarray, /) -> np.ndarray: ...
def turn_halves(grid: Grid, halves: np.ndarray, radians: np.ndarray, /) -> np.ndarray: ...
