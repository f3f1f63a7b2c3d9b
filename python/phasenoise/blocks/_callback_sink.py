"""Hands a flowgraph's output to a program."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ._base import SyncBlock


class CallbackSink(SyncBlock):
    """Calls `take` with the next items of each input, which are valid only during the call."""

    def __init__(self, inputs: Sequence[Any], take: Callable[..., object]) -> None:
        super().__init__(inputs, [])
        self._take = take

    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        self._take(*input_items)
        return len(input_items[0])
