"""The maximum-likelihood detector."""

from ..model.link import Link
from ._detectors import CausalDetector


class ml_detector(CausalDetector):
    """Decides each data symbol from its pilot: maximum likelihood, or MAP if the link has priors.

    Inputs: the deframer's pilots, then its data, as vectors of `link.antennas` complex samples or
    with `ports="per-antenna"`. Outputs: byte indices into the constellation; then, with `soft`,
    float vectors of ln P(1)/P(0), most significant bit first.
    """

    def __init__(
        self, link: Link, *, ports: str = "vector", soft: bool = False, batch: int = 0
    ) -> None:
        super().__init__(link, "ml", ports, soft, batch)
