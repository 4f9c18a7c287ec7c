"""Checksums that show whether stored bytes are still the ones that were written."""

from typing import Any

import numpy as np
import xxhash


def checksum(*parts: Any) -> str:
    """Sixteen hexadecimal digits for the bytes of some arrays or byte strings, in order.

    XXH3 runs at about the speed of memory. It guards against accidents, not against forgery.
    """
    total = xxhash.xxh3_64()
    for part in parts:
        if isinstance(part, np.ndarray):
            part = np.ascontiguousarray(part).reshape(-1).view(np.uint8)
        total.update(part)
    return total.hexdigest()
