"""The colour maps of cmocean (Thyng et al. 2016), made from the tables that it installs.

Importing cmocean would call `ListedColormap` with `N`, which matplotlib 3.11 deprecates.
"""

from functools import cache
from importlib.metadata import distribution

import numpy as np
from matplotlib.colors import Colormap, LinearSegmentedColormap


@cache
def colour_map(name: str) -> Colormap:
    """Such as `balance`."""
    table = distribution("cmocean").locate_file(f"cmocean/rgb/{name}-rgb.txt")
    return LinearSegmentedColormap.from_list(name, np.loadtxt(str(table)))
