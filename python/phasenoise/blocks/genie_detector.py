"""The genie-aided detector, a bound on what a causal receiver can do."""

from collections.abc import Sequence

import numpy as np

from ..model.link import Link, require_link
from ._base import vector
from ._detectors import CausalDetector


class genie_detector(CausalDetector):
    """Decides each symbol knowing all earlier symbols and phases.

    Its ports are those of `ml_detector`, with two more inputs: the deframer's truth output, and
    the sent indices.
    """

    def __init__(
        self, link: Link, *, ports: str = "vector", soft: bool = False, batch: int = 0
    ) -> None:
        phases = vector(np.float32, 2 * require_link(link).oscillator_count)
        super().__init__(link, "genie", ports, soft, batch, truth=[phases, np.uint8])

    def _truth(self, inputs: list[np.ndarray]) -> Sequence[np.ndarray]:
        return inputs[-1], *np.hsplit(inputs[-2], 2)
