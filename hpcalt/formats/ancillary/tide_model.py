"""GOT and FES tide models, which pyTMD reads and predicts."""

import importlib.util
import json
import re
import warnings
from collections.abc import Callable
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from hpcalt.errors import InputError
from hpcalt.formats.ancillary.grid import Axes
from hpcalt.formats.ancillary.soundness import FAILURES, check_whole, steadily
from hpcalt.geometry.timescale import DAY_S
from hpcalt.records import Array
from hpcalt.retrying import patiently
from hpcalt.tables.missions import nearest_name

_DAYS_1990_TO_1992 = 730  # pyTMD's epoch
# TT - UT1 has stayed within 10 s of this since 1985, which moves a tide by under 0.01%. A constant
# spares the tables of Earth rotation, which the library would try to refresh over the network.
_TT_MINUS_UT1_DAYS = 64 / DAY_S
_LONG_PERIOD_RAD_S = 2 * np.pi / (3 * DAY_S)
_STEPS_A_DAY = 72  # a cubic then follows M2 to 2 parts in a million
_PACKED = (".xz", ".gz", ".bz2", ".z", ".zip", ".tar", ".tgz", ".zst", ".7z")


class TideModel:
    """A model's daily and shorter constituents. They are loaded when first needed."""

    def __init__(self, directory: Path, name: str, memory_mb: float) -> None:
        if importlib.util.find_spec("pyTMD") is None:
            raise InputError("corrections.tide needs pyTMD; run `pip install pyTMD`")
        import pyTMD.io

        self.name, self._directory, self._memory_mb = name, directory, memory_mb
        definition = [directory / name] if name.lower().endswith(".json") else []
        known = pyTMD.io.load_database().keys()
        if not definition and name not in known:
            raise InputError(
                f"corrections.tide: '{name}' is not known; {nearest_name(name, known)}"
            )

        def describe(verify: bool = True) -> Any:
            model = pyTMD.io.model(directory, verify=verify)
            return model.from_file(*definition) if definition else model.from_database(name, "z")

        try:
            for path in definition:  # pyTMD would leave out a constituent whose file is missing
                patiently(path, partial(_check_defined, directory, path))
            try:
                self._model = patiently(directory, describe)
            except FileNotFoundError:  # pyTMD names a gzipped file that was never there
                _check_present(directory, name, _model_files(describe(verify=False)))
                raise
            form, self._paths = self._model.format, _model_files(self._model)
            gridded = form.startswith(("GOT", "FES")) and "native" not in form
        except InputError:
            raise
        except FAILURES as error:
            raise self._refusal(error) from error
        if not gridded:
            raise self._refusal(f"its format is {form}, not a GOT or FES grid")
        self.files = definition + self._paths
        self._constants: dict[str, tuple[Axes, Array]] = {}
        self._responses = _Daily(self._unit_responses)

    def _refusal(self, cause: object) -> InputError:
        return InputError(
            f"{self._directory}: the tide model {self.name} cannot be read ({cause!r}); check "
            "corrections.tide and the model's files"
        )

    def _load(self) -> None:
        for path in self._paths:  # one at a time, so that only the single-precision copy stays
            remedy = f"check that it is whole, and a file of the tide model {self.name}"
            name, axes, speed, constants = steadily(path, partial(self._read_wave, path), remedy)
            if (needed_mb := len(self._paths) * constants.nbytes / 2**20) > self._memory_mb:
                raise InputError(
                    f"the tide model {self.name} needs {needed_mb:,.0f} MB on every rank, and has "
                    f"{self._memory_mb:,.0f}; raise run.memory_mb, or use a coarser model"
                )
            if abs(speed) > _LONG_PERIOD_RAD_S:
                self._constants[name] = (axes, constants)
        if not self._constants:
            raise self._refusal("it has no daily or half-daily constituent")

    def _read_wave(self, path: Path) -> tuple[str, Axes, float, Array]:
        """A file's constituent: its name, its grid, its speed in rad/s and its complex constants."""
        import pyTMD.constituents

        check_whole(path)
        self._model.z.model_file = [path]
        # Its remarks on xarray's indexes and on projections say nothing about the model.
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            grid = self._model.open_dataset(group="z")
        (name,) = grid.tmd.constituents
        axes = Axes(path, grid["y"].values, grid["x"].values)
        speed = float(pyTMD.constituents.frequency([name], corrections="GOT")[0])
        return name, axes, speed, np.asarray(grid[name].transpose("y", "x"), np.complex64)

    def predict_m(self, time_s: Array, latitude_deg: Array, longitude_deg: Array) -> Array:
        """The tide with its inferred minor constituents; NaN on the model's land."""
        if not self._constants:
            self._load()
        local = [
            a.bilinear(grid, latitude_deg, longitude_deg) for a, grid in self._constants.values()
        ]
        parts = np.concatenate([np.real(local), np.imag(local)]).T
        return np.sum(parts * self._responses(time_s), axis=1)

    def _unit_responses(self, days: Array) -> Array:
        """The tide where one constituent's constant is 1, or i, and all others are 0."""
        import xarray

        count = len(self._constants)
        units = np.tile(np.hstack([np.eye(count), 1j * np.eye(count)]), len(days))
        local = xarray.Dataset(
            {
                name: ("time", row, {"units": "m"})
                for name, row in zip(self._constants, units, strict=True)
            }
        )
        how: dict[str, Any] = {"deltat": _TT_MINUS_UT1_DAYS, "corrections": self._model.corrections}
        days = np.repeat(days, 2 * count)
        try:
            minor = local.tmd.infer(days, minor=self._model.minor, infer_long_period=False, **how)
        except KeyError as error:  # it lacks a constituent from which others are inferred
            raise self._refusal(error) from error
        return (np.asarray(local.tmd.predict(days, **how)) + np.asarray(minor)).reshape(
            -1, 2 * count
        )


def _model_files(model: Any) -> list[Path]:
    return [Path(path) for path in np.atleast_1d(model.z.model_file)]


def _check_defined(directory: Path, definition: Path) -> None:
    names = np.atleast_1d(json.loads(definition.read_bytes())["z"]["model_file"]).tolist()
    paths = [directory / name for name in names if not re.search(r"[*?[]", name)]
    _check_present(directory, definition.name, paths)


def _check_present(directory: Path, name: str, paths: list[Path]) -> None:
    """Name the first file that a model lacks, and what stands in its place."""
    missing = [path for path in paths if not path.exists()]
    if not missing:
        return
    first = missing[0]
    how_many = f"{len(missing)} of the {len(paths)} files of the tide model {name}"
    folders = [folder for folder in first.parents if folder.is_relative_to(directory)]
    near = [path for folder in folders if folder.is_dir() for path in sorted(folder.iterdir())]
    packed = [path for path in near if path.suffix.lower() in _PACKED]
    if own := [path for path in packed if path.name.startswith(first.name)]:
        raise InputError(f"{own[0]}: it is packed, so {how_many} cannot be read; unpack them")
    elsewhere = next(directory.rglob(first.name), None)
    remedy = "fetch them, or check corrections.tide.directory"
    remedy = f"unpack {packed[0]}" if packed else remedy
    remedy = f"move them there from {elsewhere.parent}" if elsewhere else remedy
    raise InputError(f"{first}: it is not there, so {how_many} cannot be read; {remedy}")


class _Daily:
    """A smooth function of pyTMD's days, evaluated once for each day and then interpolated.

    A call of pyTMD costs a hundred times as much as reading a pass. But the tide is linear in the
    model's constants, so what multiplies them depends on time alone.
    """

    def __init__(self, function: Callable[[Array], Array]) -> None:
        self._function = function
        self._spline = lru_cache(64)(self._fit)

    def _fit(self, day: float) -> Callable[[Array], Array]:
        from scipy.interpolate import CubicSpline

        days = day + np.arange(-2, _STEPS_A_DAY + 3) / _STEPS_A_DAY
        return CubicSpline(days, self._function(days))

    def __call__(self, time_s: Array) -> Array:
        days = time_s / DAY_S - _DAYS_1990_TO_1992
        parts = np.split(days, np.flatnonzero(np.diff(np.floor(days))) + 1)
        return np.concatenate([self._spline(np.floor(p[0]) if len(p) else 0.0)(p) for p in parts])


@_Daily
def _equilibrium_at_pole_m(days: Array) -> Array:
    import pyTMD.predict
    import xarray

    pole = xarray.Dataset(coords={"y": ("time", np.full(len(days), 90.0))})
    tide = pyTMD.predict.equilibrium_tide(days, pole, deltat=_TT_MINUS_UT1_DAYS, corrections="GOT")
    return np.asarray(tide)


def equilibrium_tide_m(time_s: Array, latitude_deg: Array) -> Array:
    """The long-period tide in equilibrium (Cartwright and Tayler 1971), without its permanent part."""
    return _equilibrium_at_pole_m(time_s) * (1.5 * np.sin(np.radians(latitude_deg)) ** 2 - 0.5)
