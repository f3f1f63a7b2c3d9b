"""Error floors and bounds at infinite SNR, and the series behind the paper's detectors."""

from .bounds import (
    bernstein_pairwise_bound,
    bernstein_union_bound,
    chebyshev_pairwise_bound,
    chebyshev_union_bound,
)
from .design import antennas_for_floor, law_for_floor
from .independent import ml_union_bound
from .series import bessel_ratio_bound, truncated_series
from .shared import shared_floor

__all__ = [
    "antennas_for_floor",
    "bernstein_pairwise_bound",
    "bernstein_union_bound",
    "bessel_ratio_bound",
    "chebyshev_pairwise_bound",
    "chebyshev_union_bound",
    "law_for_floor",
    "ml_union_bound",
    "shared_floor",
    "truncated_series",
]
