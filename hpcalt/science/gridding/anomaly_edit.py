"""Leave out of the maps the heights that are too large to be sea level."""

import numpy as np

from hpcalt.jit import kernel
from hpcalt.records import Array


@kernel
def drop_large(sla_m: Array, limit_m: float) -> None:
    """Put NaN in the place of the heights beyond ±`limit_m`, in a flat float32 array."""
    limit = np.float32(limit_m)
    for i in range(len(sla_m)):
        sla_m[i] = sla_m[i] if abs(sla_m[i]) <= limit else np.float32(np.nan)
