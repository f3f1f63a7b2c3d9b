"""A port's buffer as an array.

GNU Radio's own way defines a class for each port in every call, which takes longer than a kernel
does for a thousand symbols.
"""

import ctypes
import sys
from collections.abc import Iterable
from typing import Any

import numpy as np

_Memory: Any = ctypes.c_char * sys.maxsize  # one type for any length, as making one is slow
_address_in = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


def as_arrays(
    capsules: Iterable[Any], kinds: Iterable[np.dtype], counts: Iterable[int]
) -> list[np.ndarray]:
    """For each pointer that the scheduler gives, a view of `count` items of its port's type."""
    return [
        np.ndarray(count, kind, _Memory.from_address(_address_in(capsule, None)))
        for capsule, kind, count in zip(capsules, kinds, counts, strict=False)
    ]
