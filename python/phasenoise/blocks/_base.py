"""What all our blocks share: buffer sizes, restarts, errors, tags and setters."""

import itertools
import logging
import math
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from ..model.laws import Law
from ..model.link import Link, require_link, require_same_shape
from ..support import checks
from ..support.errors import InputError
from ._buffers import as_arrays
from ._lifetime import KeptAlive, Siblings, ThreadState
from ._pacing import Pace, fullness
from ._wiring import Wiring

WORK_DONE = -1
POSITION_KEY = pmt.intern("stream_position")
"""Tags the first item after a restart with its number, counted from the start of some frame."""

_BATCH_BYTES = 2**21
_MOST_ITEMS = 2**16
_MOST_BATCH_BYTES = 2**28
_STOCK_BYTES = 2**15  # half of a default buffer

log = logging.getLogger(__name__)


def vector(kind: type, length: int) -> np.dtype:
    """The type of a port whose items arrive as arrays of shape (items, length)."""
    return np.dtype((kind, (length,)))


class _Block(KeptAlive):
    """Mix-in that comes before a GNU Radio gateway class.

    Args:
        batch: the most items handled in one call. 0 picks about 2 MiB, for throughput.
        least_buffer: items that the buffers on both sides must be able to hold.
        rate: (items out, items in) on average.
    """

    error: Exception | None
    """What ended this block early, if anything did."""
    restarted: bool
    """Whether the flowgraph has run before, with this block or without it."""
    interrupted: bool
    """Whether the last run was cut short. GNU Radio has then discarded what was under way."""
    label = ""
    """The block's name in messages, if it is not that of its class."""
    paced = True
    """Whether to keep little in the output buffers when they are read in real time."""

    def __init__(
        self: Any,
        inputs: Sequence[Any],
        outputs: Any,
        batch: int = 0,
        least_buffer: int = 0,
        rate: tuple[int, int] = (1, 1),
    ) -> None:
        widest = max(sum(np.dtype(kind).itemsize for kind in side) for side in (inputs, outputs))
        batch = checks.integer("batch", batch, 0, _MOST_BATCH_BYTES // widest)
        self._label = self.label or type(self).__name__
        super().__init__(f"phasenoise_{self._label}", inputs, outputs)  # type: ignore[call-arg]
        self.error, self.restarted, self.interrupted = None, False, False
        self._rate, self._was_stopped = rate, False
        self._thread_state, self._siblings = ThreadState(), Siblings()
        self._last_detail = self._pace = None
        widest_port = max(np.dtype(kind).itemsize for kind in (*inputs, *outputs))
        fitting = min(_MOST_ITEMS, _BATCH_BYTES // widest_port, 4 * _BATCH_BYTES // widest)
        self._batch_items, self._least_buffer = max(batch or fitting, 1), least_buffer
        # The user's Min and Max Output Buffer, by port.
        self._min_buffers, self._max_buffers = ([-1] * len(list(outputs)) for _ in range(2))
        if batch:
            self.set_max_noutput_items(batch)
        self.set_output_multiple(1)  # or the scheduler would cut calls short to align them
        self._ask_for_buffers()

    def join(self: Any, siblings: Siblings) -> None:
        self._siblings = siblings
        siblings.blocks.add(self)
        self.restarted |= siblings.have_run

    def set_min_output_buffer(self, *port_and_items: int) -> None:
        """As on any block: (items) or (port, items)."""
        self._bound_buffers(self._min_buffers, port_and_items)

    def set_max_output_buffer(self, *port_and_items: int) -> None:
        """As on any block: (items) or (port, items)."""
        self._bound_buffers(self._max_buffers, port_and_items)

    def _bound_buffers(self: Any, bounds: list[int], port_and_items: Sequence[int]) -> None:
        *port, items = port_and_items
        for each in port or range(len(bounds)):
            bounds[checks.integer("port", each, 0, len(bounds) - 1)] = int(items)
        if not self._thread_state.is_held:
            self._ask_for_buffers()

    def _ask_for_buffers(self: Any) -> None:
        items = max(self._batch_items, self._least_buffer)
        for port, (low, high) in enumerate(zip(self._min_buffers, self._max_buffers, strict=True)):
            self.gateway.set_min_output_buffer(port, max(2 * items, low))
            # Set each time, as GNU Radio 3.10.5 leaves the size that it allocated here.
            self.gateway.set_max_output_buffer(port, high)
        # Only a decimator's input buffer is made larger, so pose as one until they are allocated.
        self.set_relative_rate(1, max(self.input_batch(), self._least_buffer, 2) - 1)

    def input_batch(self: Any) -> int:
        """How many input items a call is to have at hand."""
        items = min([self._batch_items, *(high // 2 for high in self._max_buffers if high > 0)])
        items = max(items * self._rate[1] // self._rate[0], 1)
        if not self._least_buffer and all(kind.itemsize == 1 for kind in self.in_sig()):
            return min(items, _STOCK_BYTES)  # a Throttle in front gives out this many at once
        return items

    def start(self: Any) -> bool:
        self.set_relative_rate(*self._rate)
        self._thread_state.hold()
        detail = self.detail()
        # unlock() keeps the detail, and starts even a source that had ended.
        self.interrupted |= detail is self._last_detail and not detail.ninputs()
        self._last_detail, self._siblings.have_run, self.error = detail, True, None
        self._guarded(self._set_out)
        return True

    def _set_out(self: Any) -> None:
        self._pace = self._new_pace() if self.paced and self.detail().noutputs() else None
        if self.interrupted:
            self.resume_stream()
        else:
            self.begin_stream()

    def _new_pace(self: Any) -> Pace | None:
        most = min((high for high in self._max_buffers if high > 0), default=math.inf)
        siblings, queues = self._siblings, []
        # From within a user's hierarchical block the flowgraph cannot be seen.
        if isinstance(owner := siblings.owner(), gr.top_block):
            wiring = Wiring(owner)
            if most == math.inf and not wiring.reaches_a_clock(self.alias()):
                return None
            ours = {block.alias(): block for block in siblings.blocks}
            later = [ours[alias] for alias in wiring.behind_others(self.alias(), set(ours))]
            queues = [(block.detail(), 2 * block.input_batch()) for block in later]
        least = max(self._least_buffer, *self._min_buffers)
        return Pace(self.detail(), queues, siblings, least, most)

    def stop(self: Any) -> bool:
        unread = min(fullness(self.detail())[0], default=0)
        self._siblings.abandoned += bool(unread and self.detail().done())
        self.interrupted = bool(self.error or unread or not self.detail().done())
        self.restarted, self._was_stopped = True, not self.detail().done()
        self._ask_for_buffers()
        self._thread_state.release()
        return True

    def begin_stream(self) -> None:
        """Called when the flowgraph starts for the first time, or after its stream had ended."""

    def resume_stream(self) -> None:
        """Called instead of `begin_stream` after `unlock`, or after a `stop` in mid-stream.

        Either way the buffers are empty, their tags gone and the item counters back at 0.
        """
        self.begin_stream()

    def others_were_stopped(self) -> bool:
        """Whether any of our blocks was still at work when the flowgraph was last stopped."""
        return any(block._was_stopped for block in self._siblings.blocks)

    def warn(self, message: str, *values: object) -> None:
        """Log a warning in this block's name."""
        log.warning(f"%s: {message}", self._label, *values)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        # Asked for more than is there, the scheduler halves its offer and calls again, and again.
        return [1] * ninputs

    def handle_general_work(self, space: int, waiting: list[int], *ports: Any) -> int:
        if self.error:
            return WORK_DONE
        if not isinstance(self, gr.basic_block):
            space = min([space, *waiting])
        if self._pace:
            space = self._pace.room(space)
        siblings, began = self._siblings, time.monotonic()
        siblings.computing.add(id(self))
        result = self._guarded(self._call_work, space, waiting, *ports)
        siblings.busy_seconds += time.monotonic() - began
        siblings.computing.discard(id(self))
        return result

    def _call_work(self: Any, space: int, waiting: list[int], inputs: Any, outputs: Any) -> int:
        outputs = as_arrays(outputs, self.out_sig(), itertools.repeat(space))
        if isinstance(self, gr.basic_block):
            return self.general_work(as_arrays(inputs, self.in_sig(), waiting), outputs)
        count = self.work(as_arrays(inputs, self.in_sig(), itertools.repeat(space)), outputs)
        self.consume_items(count)
        return count

    def _guarded(self, action: Callable[..., Any], *arguments: Any) -> Any:
        # An exception that escaped would kill this thread and leave wait() blocked for ever.
        try:
            return action(*arguments)
        except Exception as error:
            self.error = error
            unexpected = not isinstance(error, InputError | OSError)
            log.error("%s stopped: %s", self._label, error, exc_info=unexpected)
            return WORK_DONE

    def copy_tags(
        self: Any,
        inputs: Iterable[int],
        count: int,
        outputs: Iterable[int],
        move: Callable[[int], int] = int,
        positions: bool = False,
    ) -> None:
        """Copy the tags on the next `count` input items to the offsets that `move` gives.

        A tag that comes in on several ports goes out once. One of `POSITION_KEY` is copied only
        with `positions`, as it does not hold at another rate.
        """
        found: dict[int, list[tuple[int, Any]]] = {}
        for port in inputs:
            for tag in self.get_tags_in_window(port, 0, count):
                if not positions and pmt.eq(tag.key, POSITION_KEY):
                    continue
                others = found.setdefault(tag.offset, [])
                if not any(at != port and _same(tag, other) for at, other in others):
                    others.append((port, tag))
        for port in outputs if found else ():
            for offset, tags in found.items():
                for _, tag in tags:
                    self.add_item_tag(port, move(offset), tag.key, tag.value, tag.srcid)

    def first_number(self: Any, port: int, key: Any) -> int | None:
        """The whole number in the tag `key` on the next item of an input, if there is one."""
        values = [pmt.to_python(tag.value) for tag in self.get_tags_in_window(port, 0, 1, key)]
        return checks.integer(f"the tag {key}", values[-1], 0, 2**63) if values else None

    def tag_next(self: Any, ports: Iterable[int], key: Any, number: int) -> None:
        """Put a whole number on the next item of each of the outputs `ports`."""
        for port in ports:
            self.add_item_tag(port, self.nitems_written(port), key, pmt.from_uint64(number))


def _same(tag: Any, other: Any) -> bool:
    return pmt.eq(tag.key, other.key) and pmt.equal(tag.value, other.value)


class SyncBlock(_Block, gr.sync_block):
    """One item out for each item in. Subclasses write `work`."""


class GeneralBlock(_Block, gr.basic_block):
    """Any rate. Subclasses write `general_work`, consume their input and copy their tags."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.set_tag_propagation_policy(gr.TPP_DONT)


class Tunable:
    """Setters that any thread may call. `work` passes `self.link` on when it has changed."""

    link: Link

    def _hold_link(self, link: Link) -> Link:
        self.link = require_link(link)
        self._setting = threading.RLock()
        return link

    def set_link(self, link: Link) -> None:
        """Switch to another link's levels and laws. Its shape must be the same."""
        with self._setting:
            self.link = require_same_shape(self.link, link)

    def set_snr_db(self, snr_db: float) -> None:
        """Change the SNR per antenna and symbol, in dB."""
        with self._setting:
            self.set_link(self.link.replace(snr_db=snr_db))

    def set_phase_noise(self, phase_noise: Law | str | Sequence[Law | str]) -> None:
        """Change the law of the increments, or that of each oscillator."""
        with self._setting:
            self.set_link(self.link.replace(phase_noise=phase_noise))
