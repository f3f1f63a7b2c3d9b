"""Data symbols to frames on the wire."""

from functools import partial

import numpy as np

from ..model import framing
from ..model.link import Link, require_link
from ._base import GeneralBlock


class framer(GeneralBlock):
    """Maps indices to points and puts a pilot (1+0j) before every `link.data_symbols` of them.

    Input: bytes, indices into the constellation. Output: complex symbols. A tag stays on its
    symbol.
    """

    def __init__(self, link: Link, *, batch: int = 0) -> None:
        self.link = require_link(link)
        super().__init__([np.uint8], [np.complex64], batch)
        self.set_relative_rate(link.frame_length, link.data_symbols)

    def general_work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        link, start, taken = self.link, self.nitems_written(0), self.nitems_read(0)
        # A pilot goes out only once there is a symbol to follow it.
        end = framing.wire_position_of(link, taken + len(input_items[0]) - 1) + 1
        length = min(len(output_items[0]), end - start)
        count = framing.data_before(link, start + length) - taken
        output_items[0][:length] = framing.frame(link, input_items[0][:count], start, length)
        self.copy_tags([0], count, [0], partial(framing.wire_position_of, link))
        self.consume_each(count)
        return length
