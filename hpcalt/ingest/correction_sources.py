"""The tables, grids and tide models that [corrections] names, checked before any work starts."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from hpcalt.config.sections.corrections import Corrections, TextTable
from hpcalt.errors import InputError
from hpcalt.formats.ancillary.correction_table import Series, read_named, read_series
from hpcalt.formats.ancillary.grid import GridFile
from hpcalt.formats.ancillary.tide_model import TideModel, equilibrium_tide_m
from hpcalt.formats.units import metres_per
from hpcalt.geometry.ellipsoid import height_to_topex_m
from hpcalt.records import MAIN_ALTIMETER, POSEIDON, TOPEX_SIDE_B, Array, Records

_LARGEST_M = 10.0  # of any term but the mean sea surface
_LARGEST_NODE_M = 200.0  # the mean sea surface stays within 110 m of the ellipsoid
_BM4_ROWS = {"topex": MAIN_ALTIMETER, "main": MAIN_ALTIMETER, "topex_side_b": TOPEX_SIDE_B}
_BM4_ROWS["poseidon"] = POSEIDON


class Sources:
    def __init__(self, settings: Corrections, memory_mb: int) -> None:
        self._settings = settings
        wanted = {term: r for term, r in settings.replace.items() if term not in settings.off}
        self._grids = {
            term: GridFile(r.grid, r.variable, _LARGEST_NODE_M)
            for term, r in wanted.items()
            if r.grid
        }
        self.tables = {f"replace.{t}": _lengths(r.table) for t, r in wanted.items() if r.table}
        self.tables |= {f"add.{term}": _lengths(table) for term, table in settings.add.items()}
        if settings.range_table:
            self.tables["range_table"] = _lengths(settings.range_table, "mm", 0.5)
        if settings.wave_height_table:
            self.tables["wave_height_table"] = _lengths(settings.wave_height_table, "m", 2.0)
        if settings.mean_pressure_table:
            self.tables["mean_pressure_table"] = _pressures(settings.mean_pressure_table)
        self.sea_state = _bm4(settings.sea_state_table) if settings.sea_state_table else None
        self._tides = []
        if (tide := settings.tide) and "ocean_tide" not in settings.off:
            names = filter(None, (tide.model, tide.load_model))
            self._tides = [TideModel(tide.directory, name, memory_mb / 3) for name in names]
        # The terms that come from here, not from the data files.
        self.replaced = [term for term, r in wanted.items() if r.grid or r.table]
        self.replaced += ["ocean_tide"] if self._tides else []
        self.files = settings.files() + [path for model in self._tides for path in model.files]

    def at(self, setting: str, cycle: int, time_s: Array, longest_gap_s: float = math.inf) -> Array:
        """The values of the table that a setting names; NaN where it has none."""
        return self.tables[setting].at(cycle, time_s, longest_gap_s)

    def replacement_m(self, term: str, records: Records, cycle: int) -> tuple[Array, str]:
        """A replaced term at each record, and the name of its source."""
        time_s, latitude, longitude = records.time_s, records.latitude_deg, records.longitude_deg
        if term == "ocean_tide" and self._tides:
            tide_m = equilibrium_tide_m(time_s, latitude)
            for model in self._tides:
                tide_m = tide_m + model.predict_m(time_s, latitude, longitude)
            return tide_m, " + ".join(
                model.name for model in self._tides
            ) + " + equilibrium (pyTMD)"
        if series := self.tables.get(f"replace.{term}"):
            return series.at(cycle, time_s), series.path.name
        grid = self._grids[term]
        # Taken where the satellite really was, a mean surface brings its cross-track slope along.
        values_m = grid.sample(latitude, longitude, cubic=True)
        if term == "mean_sea_surface":
            stated = self._settings.replace[term].ellipsoid or grid.ellipsoid()
            values_m += height_to_topex_m(latitude, stated or "topex")
            if stated is None and term in records.fields:
                _check_ellipsoid(grid.path, values_m - records.fields[term])
        return values_m, grid.path.name


def _check_ellipsoid(path: Path, difference_m: Array) -> None:
    """Refuse a surface that lies evenly 0.7 m below the files': it is on WGS84 without saying so."""
    known = np.count_nonzero(np.isfinite(difference_m))
    if known >= 20 and np.count_nonzero(np.abs(difference_m + 0.707) < 0.15) > 0.8 * known:
        raise InputError(
            f"{path}: it lies 0.7 m below the files' mean sea surface, as one on WGS84 would; set "
            'corrections.replace.mean_sea_surface.ellipsoid to "wgs84", or to "topex" if it is not'
        )


def _lengths(table: TextTable, usual: str | None = None, largest_m: float = _LARGEST_M) -> Series:
    series = read_series(table.path, table.column)
    example = f'{{ path = "{table.path.name}", units = "mm" }}'
    if table.units and series.units and table.units != series.units:
        raise InputError(
            f"{table.path}: its heading says {series.units} and the config {table.units}; mend one"
        )
    units = table.units or series.units or (usual if series.mentioned <= {usual} else None)
    if units is None:
        raise InputError(f"{table.path}: its unit is not known; give it, as in {example}")
    values_m = series.values * metres_per(units)
    if np.abs(values_m).max() > largest_m:
        raise InputError(
            f"{table.path}: {series.values[np.abs(values_m).argmax()]:g} {units} is over the limit of "
            f"{largest_m:g} m; write nan for a missing value, or give the unit, as in {example}"
        )
    return replace(series, values=values_m)


def _pressures(table: TextTable) -> Series:
    series = read_series(table.path, table.column)
    values_hpa = series.values / (100 if np.median(series.values) > 50_000 else 1)  # from Pa
    if np.abs(values_hpa - 1011).max() > 11:
        raise InputError(
            f"{table.path}: {series.values[np.abs(values_hpa - 1011).argmax()]:g} is no global mean "
            "pressure; give 1000 to 1022 hPa, and nan for a missing value"
        )
    return replace(series, values=values_hpa)


def _bm4(path: Path) -> Array:
    """a, b, c and d for each code of `altimeter`; NaN for one that has no row."""
    coefficients = np.full((POSEIDON + 1, 4), np.nan)
    for name, values in read_named(path, tuple(_BM4_ROWS), ("a", "b", "c", "d")).items():
        # At a wave height of 2 m and a wind of 7 m/s, every known model gives -1% to -8%.
        if not -0.15 < (share := values @ (1, 7, 49, 2)) <= 0:
            raise InputError(
                f"{path}: the bias of {name} would be {share:+.1%} of a 2 m wave height; give "
                "coefficients for metres and m/s whose sum is negative, as it is added to the range"
            )
        coefficients[_BM4_ROWS[name]] = values
    if np.isnan(coefficients[TOPEX_SIDE_B, 0]):
        coefficients[TOPEX_SIDE_B] = coefficients[MAIN_ALTIMETER]
    return coefficients
