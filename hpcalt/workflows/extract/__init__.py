"""`hpcalt extract`: part of a run, or one point of a Pathfinder database, as a lazy Dataset."""

from pathlib import Path

import xarray as xr

from hpcalt.errors import InputError
from hpcalt.formats.passes.pathfinder import is_database
from hpcalt.science.gridding.products import BINS, GAUSSIAN
from hpcalt.tables.missions import nearest_name
from hpcalt.workflows.extract.database import from_database
from hpcalt.workflows.extract.maps import from_maps
from hpcalt.workflows.extract.selection import Selection
from hpcalt.workflows.extract.track import from_track

_PRODUCTS = ("alongtrack", BINS.name, GAUSSIAN.name)


def extract_dataset(path: Path, product: str, selection: Selection) -> xr.Dataset:
    """See `hpcalt.extract`."""
    if product not in _PRODUCTS:
        raise InputError(f"'{product}' is not a product; {nearest_name(str(product), _PRODUCTS)}")
    if product != "alongtrack":
        dataset = from_maps(path, product, selection)
    elif is_database(path) and not (path / "alongtrack.nc").exists():
        dataset = from_database(path, selection)
    else:
        dataset = from_track(path, selection)
    dataset.attrs["selection"] = selection.text
    return dataset
