"""`hpcalt extract`: part of a run, or one point of a Pathfinder database, as a lazy Dataset."""

from pathlib import Path

import xarray as xr

from hpcalt.errors import InputError
from hpcalt.formats.passes.pathfinder import is_database
from hpcalt.science.gridding.products import BINS, GAUSSIAN
from hpcalt.store.names import ALONGTRACK
from hpcalt.tables.missions import nearest_name
from hpcalt.workflows.extract.crossovers import from_crossovers
from hpcalt.workflows.extract.database import from_database
from hpcalt.workflows.extract.maps import DAILY, from_maps
from hpcalt.workflows.extract.missions import from_tables
from hpcalt.workflows.extract.request import Request

MAP_PRODUCTS = (BINS.name, GAUSSIAN.name, DAILY)
_PRODUCTS = ("alongtrack", "crossovers", *MAP_PRODUCTS)


def product_at(path: Path, usual: str) -> str:
    """The product of the file that is named, the maps of `hpcalt map`, or else the `usual` one."""
    if path.is_file():
        return path.stem if path.stem in _PRODUCTS else usual
    only_maps = (path / f"{DAILY}.nc").exists() and not (path / ALONGTRACK).exists()
    return DAILY if only_maps else usual


def extract_dataset(path: Path, product: str, request: Request) -> xr.Dataset:
    """See `hpcalt.extract`."""
    if product not in _PRODUCTS:
        raise InputError(f"'{product}' is not a product; {nearest_name(str(product), _PRODUCTS)}")
    if product == "alongtrack":
        product = product_at(path, product)
    if product in MAP_PRODUCTS:
        dataset = from_maps(path, product, request)
    elif product == "crossovers":
        dataset = from_crossovers(path, request)
    elif is_database(path) and not (path / ALONGTRACK).exists():
        dataset = from_database(path, request)
    else:
        dataset = from_tables(path, request)
    dataset.attrs["selection"] = str(request)
    return dataset
