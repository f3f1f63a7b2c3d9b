"""Small array functions that several packages share."""

import numpy as np

_SERIAL_PRODUCTS = 2**15  # complex ones, that OpenBLAS does on the caller's thread
_FEWEST_COLUMNS = 9  # that a matrix counts as, since the limit for a vector is an eighth of that


def vertex(values: np.ndarray, limit: float) -> np.ndarray:
    """Where a parabola through three `values`, one apart, peaks, from the middle one."""
    before, at, after = values
    curvature = np.maximum(2 * at - before - after, 1e-6 * np.abs(at) + 1e-30)
    return np.clip((after - before) / (2 * curvature), -limit, limit)


def phasors(cycles_per_symbol: np.ndarray, count: int) -> np.ndarray:
    """exp(-j 2 pi f k) for k below `count`, on a new last axis."""
    # Doubling takes one exponential for each octave rather than one for each slot.
    values = np.empty((*cycles_per_symbol.shape, count), dtype=np.complex64)
    values[..., 0] = 1
    turn, done = np.exp(-2j * np.pi * cycles_per_symbol)[..., None], 1
    while done < count:
        more = min(done, count - done)
        np.multiply(
            values[..., :more], turn.astype(np.complex64), out=values[..., done:][..., :more]
        )
        turn, done = turn * turn, 2 * done
    return values


def product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """`left` * `right`, rounded alike however large they are.

    The operator swaps its operands to reuse a large temporary, and fused complex products do not
    commute.
    """
    return np.multiply(left, right)


def serial_matmul(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """`left` @ `right`, a few rows at a time, for matrices or stacks of them.

    A larger product would wake the threads of BLAS, which then spin beside the kernels' own.
    """
    *stack, rows, inner = left.shape
    columns = right.shape[-1]
    some = max(min(_SERIAL_PRODUCTS // (inner * max(columns, _FEWEST_COLUMNS)), rows), 2)
    pieces = -(-rows // some)
    padded = np.zeros((*stack, pieces * some, inner), left.dtype)
    padded[..., :rows, :] = left
    products = padded.reshape(*stack, pieces, some, inner) @ right[..., None, :, :]
    return products.reshape(*stack, pieces * some, columns)[..., :rows, :]


def squared(values: np.ndarray) -> np.ndarray:
    """|values|^2."""
    return values.real**2 + values.imag**2


def half_distance(points: np.ndarray) -> float:
    """Half the distance between the two closest of `points`."""
    distances = np.abs(points - points[:, None])
    return float(distances[distances > 0].min() / 2)


def per_oscillator(values: np.ndarray, groups: np.ndarray, axis: int = -1) -> np.ndarray:
    """The sums of `values` over the antennas of each oscillator, which `groups` numbers from 0."""
    order = np.argsort(groups, kind="stable")
    starts = np.searchsorted(groups[order], np.arange(groups.max() + 1))
    return np.add.reduceat(values.take(order, axis), starts, axis)


def numbers_where(mask: np.ndarray) -> list[int]:
    """The places where the one-dimensional `mask` is true."""
    return [int(number) for number in np.flatnonzero(mask)]


def neighbour_sums(values: np.ndarray, reach: int) -> np.ndarray:
    """For each slot of (frames, slots, ...), the sum of the others within `reach`."""
    slots = values.shape[1]
    if reach >= slots - 1:
        return values.sum(axis=1, keepdims=True) - values
    totals = values.cumsum(axis=1)
    sums = np.empty_like(totals)
    sums[:, : slots - reach], sums[:, slots - reach :] = totals[:, reach:], totals[:, -1:]
    sums[:, reach + 1 :] -= totals[:, : -reach - 1]
    sums -= values
    return sums
