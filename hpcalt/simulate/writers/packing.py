"""Turn physical values into the integers that the files hold."""

import numpy as np
from numpy.typing import DTypeLike

from hpcalt.errors import InputError


def pack(name: str, values: np.ndarray, unit: float, dtype: DTypeLike) -> np.ndarray:
    """Round to multiples of `unit`. NaN becomes the type's largest value; nothing ever wraps."""
    limits = np.iinfo(np.dtype(dtype).str)
    counts = np.rint(values / unit)
    low, high = np.fmin.reduce(counts, axis=None), np.fmax.reduce(counts, axis=None)
    if low < limits.min or high >= limits.max:
        worst = low if low < limits.min else high
        raise InputError(
            f"the simulated {name} reaches {worst * unit:g}, which its field in the file cannot "
            "hold; lower the amplitude in the scenario"
        )
    return np.fmin(counts, limits.max).astype(dtype)
