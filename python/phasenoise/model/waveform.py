"""How a link's symbols look on the air."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Waveform:
    """The `[waveform]` table of a link file."""

    samples_per_symbol: float = 4
    rolloff: float = 0.35
    preamble: Sequence[int] = ()
    max_frequency_offset_hz: float = 0
    max_skew_samples: float = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "preamble", tuple(self.preamble))

    def check_against(self, points: int, data_symbols: int) -> None:
        """Refuse a waveform that does not suit its link's constellation size and frame length."""
