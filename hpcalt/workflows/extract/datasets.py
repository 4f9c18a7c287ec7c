"""Input files and finished runs as xarray Datasets."""

import logging
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from xarray.core import indexing

from hpcalt.config import Config
from hpcalt.errors import InputError
from hpcalt.formats.netcdf_output import LATITUDE, LONGITUDE, codes
from hpcalt.formats.results.alongtrack_file import AlongTrackFile
from hpcalt.geometry.timescale import to_datetime64
from hpcalt.ingest.several_files import read_all
from hpcalt.ingest.single_file import Reading
from hpcalt.records import ALTERNATIVES, ALTIMETERS, MEASURES, REASONS, TERMS, Array
from hpcalt.science.crossovers import orbit_error
from hpcalt.store.folder import is_unfinished

log = logging.getLogger("hpcalt")


def input_dataset(paths: Sequence[Path], config: Config, corrected: bool) -> xr.Dataset:
    """The records of files, folders, archives or globs, along the dimension `record`."""
    files: dict[Path, xr.Dataset] = {}
    warnings: dict[str, str] = {}  # the first of each, which ends with its file's name in brackets
    for part in read_all(paths, config):
        dataset = reading_dataset(part.reading, corrected)
        files[part.path] = dataset if part.wanted.all() else dataset.isel(record=part.wanted)
        for warning in part.reading.warnings:
            warnings.setdefault(warning.rpartition(" (")[0], warning)
    if not files:
        raise InputError(f"{paths[0]}: its files hold no record with a time; check the path")
    for warning in warnings.values():
        log.warning("%s", warning)
    dataset = files[paths[0]] if list(files) == list(paths[:1]) == list(paths) else _joined(files)
    return dataset.assign_attrs(warnings="\n".join(warnings.values())) if warnings else dataset


def _joined(files: dict[Path, xr.Dataset]) -> xr.Dataset:
    """End to end. A quantity that a file lacks is NaN there, and attributes list what differs."""

    def merged(attributes: Sequence[Mapping[str, Any]], context: object = None) -> dict[str, Any]:
        joined = {key: value for about in attributes for key, value in about.items()}
        for key in joined.keys() & {"source", "format", "title", "baseline", "mission"}:
            joined[key] = "; ".join(dict.fromkeys(a[key] for a in attributes if a.get(key)))
        return joined

    parts = list(files.values())
    sizes = [part.sizes["record"] for part in parts]
    dataset = xr.concat(parts, "record", data_vars="all", coords="all", combine_attrs=merged)
    return dataset.assign_coords(
        mission=("record", np.repeat([part.attrs["mission"] for part in parts], sizes)),
        file_index=("record", np.repeat(np.arange(len(parts), dtype=np.int32), sizes)),
        file=("file", [str(path) for path in files]),
    )


def reading_dataset(reading: Reading, corrected: bool = False) -> xr.Dataset:
    """The records of one file. If `corrected`, the anomaly and the terms are those of a run."""
    records, sla_m, whose = reading.records, reading.sla_m, "producer's"
    if corrected and reading.corrected is not None:
        records, sla_m, whose = reading.corrected, reading.corrected.anomaly_m(), "configured"
    variables: dict[str, Any] = {
        "sla": (sla_m, {"long_name": f"anomaly by the {whose} recipe, unedited", "units": "m"}),
        "flags": (
            reading.reasons.view("i1"),
            codes((), "first reason to reject", REASONS).attributes,
        ),
        "altimeter": (
            records.fields["altimeter"].view("i1"),
            codes((), "altimeter", ALTIMETERS).attributes,
        ),
        "cycle": (reading.cycle, {"long_name": "cycle; -1 where it is not known"}),
        "pass_number": (reading.pass_number, {"long_name": "pass; -1 where it is not known"}),
    }
    for name in (*TERMS, *ALTERNATIVES, *MEASURES):
        if name in records.fields:
            about = {
                "units": MEASURES.get(name, "m"),
                "source": records.header.recipe.get(name, ""),
            }
            variables[name] = (records.fields[name], about)
    coordinates = {
        "time": (to_datetime64(records.time_s), {"standard_name": "time"}),
        "latitude": (records.latitude_deg, LATITUDE),
        "longitude": (records.longitude_deg, LONGITUDE),
    }
    header = records.header
    about = {"format": header.format, "title": header.title, "baseline": header.baseline}
    return xr.Dataset(
        {name: ("record", *item) for name, item in variables.items()},
        {name: ("record", *item) for name, item in coordinates.items()},
        about | {"mission": reading.mission or header.mission},
    )


class _Computed(xr.backends.BackendArray):
    """A variable that is worked out only where it is asked for, one row at a time."""

    def __init__(self, shape: tuple[int, ...], dtype: str, compute: Callable[..., Array]):
        self.shape, self.dtype, self.compute = shape, np.dtype(dtype), compute

    def __getitem__(self, key: Any) -> Array:
        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.OUTER, self._cells
        )

    def _cells(self, key: tuple[Any, ...]) -> Array:
        axes = [np.arange(size)[part] for size, part in zip(self.shape, key, strict=True)]
        values = np.empty([axis.size for axis in axes], self.dtype)
        for k, row in enumerate(np.ravel(axes[0]) if values.size else ()):
            values[k] = self.compute(row, *map(np.ravel, axes[1:]))
        return values.reshape([size for axis in axes for size in axis.shape])


def lazy_variable(
    sizes: Mapping[str, int], dtype: str, compute: Callable[..., Array], about: Mapping[str, Any]
) -> xr.Variable:
    """`compute` takes a place on the first axis, and an array of places on each of the others."""
    cells = _Computed(tuple(sizes.values()), dtype, compute)
    return xr.Variable(tuple(sizes), indexing.LazilyIndexedArray(cells), dict(about))


def alongtrack_dataset(run: Path) -> xr.Dataset:
    """A run's collinear table. Nothing of the size of the table is read until it is used."""
    table = AlongTrackFile(run)
    if is_unfinished(table.path.parent):
        log.warning(
            "%s: the last job here has not finished, so its files may not belong together", run
        )
    pass_index, offset_s = table["pass_number"][:] - 1, table["time_offset"][:]
    coefficients_m, pass_time_s = table["orbit_error_coefficients"][:], table.pass_time_s
    phase_s = table.track.equator_phase_s[pass_index] + offset_s
    waves = orbit_error.basis(2 * np.pi * phase_s / table.track.period_s).astype(np.float32)
    table.close()

    def lazily(dtype: str, compute: Callable[[Any, Array], Array], **about: str) -> xr.Variable:
        sizes = {"cycle": len(pass_time_s), "point": len(pass_index)}
        return lazy_variable(sizes, dtype, compute, about)

    dataset = xr.open_dataset(table.path, engine="netcdf4", decode_timedelta=False, cache=False)
    result = dataset.assign(
        orbit_error=lazily(
            "f4",
            lambda row, at: orbit_error.evaluate(coefficients_m[row, pass_index[at]], waves[:, at]),
            long_name="orbit error, already removed from sla",
            units="m",
        )
    ).assign_coords(
        time=lazily(
            "M8[ns]",
            lambda row, at: to_datetime64(pass_time_s[row, pass_index[at]] + offset_s[at]),
            standard_name="time",
        )
    )
    result = result.set_coords(["revolution", "index", "pass_number"])
    result = result.drop_dims(["pass", "coefficient"]).drop_vars("time_offset")
    result.set_close(dataset.close)
    return result
