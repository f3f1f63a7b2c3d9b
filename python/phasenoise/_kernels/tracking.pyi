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
    resumes: bool,
    carry: np.ndarray,
    indices: np.ndarray,
    llrs: np.ndarray | None,
) -> int: ...
