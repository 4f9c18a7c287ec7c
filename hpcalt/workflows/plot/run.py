"""Choose the values for one figure, and write it."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from hpcalt.errors import InputError
from hpcalt.figures import single_figures
from hpcalt.figures.basemap import latitude_text, longitude_text
from hpcalt.figures.single_figures import Line, Quantity
from hpcalt.formats.ancillary.grid import ELEVATION, GridFile
from hpcalt.formats.atomic import replacing
from hpcalt.geometry import sphere
from hpcalt.geometry.region import GLOBE
from hpcalt.geometry.selection import span_s
from hpcalt.geometry.timescale import to_datetime64
from hpcalt.records import Array
from hpcalt.science.gridding.products import BINS, GAUSSIAN
from hpcalt.store.finished_run import check_not_a_result, stoppable
from hpcalt.store.names import SUMMARY
from hpcalt.store.run_record import read_summary
from hpcalt.tables.missions import built_in_tables, nearest_name
from hpcalt.workflows.extract import MAP_PRODUCTS, extract_dataset, product_at
from hpcalt.workflows.extract.missions import EVERY_MISSION
from hpcalt.workflows.extract.request import Request

_IN_CENTIMETRES = {"m": "cm", "m s-1": "cm/s", "m/s": "cm/s"}
_NEVER_NEGATIVE = ("err_sla", "weight", "bin_count")
_PERIOD_DAYS = {BINS.name: BINS.period_days, GAUSSIAN.name: GAUSSIAN.period_days}
_STEP_DEG = {BINS.name: BINS.step_deg, GAUSSIAN.name: GAUSSIAN.step_deg}
_SEAM_DEG = 20  # through Africa, so that a global figure cuts no ocean
_MARGIN_CELLS = 2


@dataclass(frozen=True)
class Options:
    """As `hpcalt plot --help` describes them."""

    date: str | None = None
    section: str | None = None
    product: str | None = None
    variable: str | None = None
    limit: float | None = None


def plot(run: Path, output: Path, request: Request, options: Options) -> None:
    """Replace a PNG or PDF file."""
    kind = output.suffix.lower().removeprefix(".")
    if kind not in ("png", "pdf"):
        raise InputError(f"{output}: end its name in .png or .pdf, to choose the format")
    check_not_a_result(output)
    draw = choose_figure(run, request, options)
    output.parent.mkdir(parents=True, exist_ok=True)
    with replacing(output) as temporary:
        single_figures.save(draw, temporary, kind)


def choose_figure(run: Path, request: Request, options: Options) -> Callable[[], Figure]:
    """Read what the figure shows. Returns the function that draws it."""
    asked = {"--date": options.date, "--near": request.near, "--section": options.section}
    if len(kinds := [flag for flag, value in asked.items() if value is not None]) > 1:
        raise InputError(f"{' and '.join(kinds)} each ask for another figure; give only one")
    product = options.product or product_at(run, "alongtrack" if request.near else GAUSSIAN.name)
    if not request.near and product not in MAP_PRODUCTS:
        raise InputError(f"{product} can be drawn only as a series; add --near LAT,LON")
    if product == "alongtrack" and request.mission is None and (run / SUMMARY).exists():
        request = replace(request, mission=EVERY_MISSION)
    with extract_dataset(run, product, request) as dataset:
        subject = _Subject(run, product, dataset, request, options)
        if request.near:
            return subject.series()
        return subject.map() if options.section is None else subject.section(options.section)


class _Subject:
    """One variable of an extract."""

    def __init__(
        self, run: Path, product: str, dataset: xr.Dataset, request: Request, options: Options
    ) -> None:
        self.run, self.product, self.dataset = run, product, dataset
        self.request, self.date = request, options.date
        names = [str(name) for name, item in dataset.data_vars.items() if "time" in item.coords]
        name = options.variable or next(n for n in ("sla", "sea_level", "ssh") if n in dataset)
        if name not in names:
            raise InputError(
                f"{run}: the product {product} has no variable '{name}' to draw; "
                + nearest_name(name, names)
            )
        self.field = dataset[name]
        unit = self.field.attrs.get("units", "1")
        self.scale, unit = (100, _IN_CENTIMETRES[unit]) if unit in _IN_CENTIMETRES else (1, unit)
        meaning = re.split("[,:;]", self.field.attrs.get("long_name", name))[0]
        label = meaning[0].upper() + meaning[1:] + f" ({unit})" * (unit != "1")
        self.quantity = Quantity(label, name not in _NEVER_NEGATIVE, options.limit)
        self.period = np.timedelta64(_PERIOD_DAYS.get(product, 1), "D").astype("m8[ns]")
        if product not in _PERIOD_DAYS and self.field.time.size > 1:
            self.period = np.diff(self.field.time.values).min()

    def _title(self, what: str) -> str:
        folder = self.run if self.run.is_dir() else self.run.parent
        summary = read_summary(folder) if (folder / SUMMARY).exists() else {}
        attributes = self.dataset.attrs
        keys = re.split(r",? +", attributes.get("mission") or attributes.get("missions", ""))
        missions = summary.get("title") or ", ".join(map(_mission_title, keys))
        missions += " (simulated)" * bool(summary.get("simulated"))
        zero = attributes.get("zero_level") if self.field.name in ("sla", "sea_level") else None
        return ": ".join(filter(None, (missions, what))) + f"\nrelative to the {zero}" * bool(zero)

    def map(self) -> Callable[[], Figure]:
        steps, time = self._steps_of_date(), self.field.time.values
        total, count = np.zeros((2, *self.field.shape[1:]))
        for step in stoppable(steps):
            values = self.field[step].values
            total += np.nan_to_num(values)
            count += np.isfinite(values)
        first, last = np.datetime_as_string(time[steps[[0, -1]]], "D")
        when = first if len(steps) == 1 else f"mean of {len(steps)} maps, {first} to {last}"
        if not count.any():
            raise InputError(f"{self.run}: the map ({when}) is empty here; choose another --date")
        values = self.scale * total / np.where(count > 0, count, np.nan)
        columns, longitude = self._columns(count.any(axis=0))
        rows = slice(None) if self.request.selection.region else _around(count.any(axis=1))
        edges = self._edges(self.field.latitude.values[rows]), self._edges(longitude)
        ground = GridFile(ELEVATION).sample_mesh
        title, shown = self._title(when), values[rows][:, columns]
        return partial(single_figures.map_figure, title, self.quantity, *edges, shown, ground)

    def _steps_of_date(self) -> Array:
        """The maps centred in a month or year, or the one nearest to a day or moment.

        Without a date, the one nearest to the middle that is not empty.
        """
        time = self.field.time.values
        if self.date is None:
            outward = np.argsort(np.abs(np.arange(len(time)) - len(time) // 2), kind="stable")
            filled = (k for k in stoppable(outward) if np.isfinite(self.field[k].values).any())
            return np.array([next(filled, outward[0])])
        start, stop = to_datetime64(np.array(span_s(self.date)))
        within, away = np.flatnonzero((time >= start) & (time < stop)), np.abs(time - start)
        if len(within):
            return within
        if away.min() > self.period / 2:
            first, last = np.datetime_as_string(time[[0, -1]], "D")
            raise InputError(f"{self.run}: it has no map of {self.date}, only of {first} to {last}")
        # A day that begins one map's period lies as near to the centre of the one before.
        return np.flatnonzero(away == away.min())[-1:]

    def section(self, latitudes: str) -> Callable[[], Figure]:
        south, north = _band_deg(latitudes)
        latitude = self.field.latitude.values
        rows = np.flatnonzero((latitude >= south) & (latitude <= north))
        if not len(rows):  # the one or two rows that the parallel runs through
            away_deg = np.abs(latitude - (south + north) / 2)
            rows = np.flatnonzero(away_deg <= self._step_deg / 2 + 1e-6)
        band = self.field[:, rows]
        values = np.array(
            [_mean_of_rows(band[step].values) for step in stoppable(range(len(band)))]
        )
        if not np.isfinite(values).any():
            raise InputError(
                f"{self.run}: it has no values along {latitudes}; its maps reach from "
                f"{latitude[0]:g} to {latitude[-1]:g}"
            )
        columns, longitude = self._columns(np.isfinite(values).any(axis=0))
        time, edges = self.field.time.values, self._edges(latitude[rows])
        time_edges = np.append(time, time[-1] + self.period) - self.period / 2
        title = self._title(f"mean from {latitude_text(edges[0])} to {latitude_text(edges[-1])}")
        shown = time_edges, self._edges(longitude), self.scale * values[:, columns]
        return partial(single_figures.section_figure, title, self.quantity, *shown)

    def series(self) -> Callable[[], Figure]:
        assert self.request.near is not None
        dataset, (north, east) = self.dataset, self.request.near
        if "mission" in dataset:
            names = dataset["mission"].attrs["flag_meanings"].split()
            codes = dataset["mission"].values
            lines = [
                self._line(dataset.isel({self.field.dims[0]: codes == code}), names[code])
                for code in np.unique(codes)
            ]
        else:
            lines = [self._line(dataset, "")]
        title = self._title(f"near {_place_text(north, east)}")
        return partial(single_figures.series_figure, title, self.quantity, lines)

    def _line(self, part: xr.Dataset, mission: str) -> Line:
        assert self.request.near is not None
        north, east = (float(part[name].values.flat[0]) for name in ("latitude", "longitude"))
        away_km = sphere.distance_km(
            *(sphere.unit_vectors(*p) for p in ((north, east), self.request.near))
        )
        label = f"{_mission_title(mission)} at {_place_text(north, east)}, {away_km:.0f} km away"
        if self.product in MAP_PRODUCTS:
            label = f"The cell{label}"
        if self.product in _STEP_DEG:
            label += f"; its nearest heights are {part.attrs['distance_km']:.0f} km away"
        has_errors = "err_sla" in part and self.field.name in ("sla", "adt")
        errors = self.scale * part["err_sla"].values if has_errors else None
        values = self.scale * part[self.field.name].values.astype(np.float64)
        return Line(label.strip(), part.time.values, values, errors)

    @property
    def _step_deg(self) -> float:
        axes = (self.field[name].values for name in ("longitude", "latitude"))
        steps = (float(np.diff(axis).min()) for axis in axes if len(axis) > 1)
        return _STEP_DEG.get(self.product) or next(steps, 0.25)

    def _edges(self, centres_deg: Array) -> Array:
        return np.append(centres_deg, centres_deg[-1] + self._step_deg) - self._step_deg / 2

    def _columns(self, filled: Array) -> tuple[Array, Array]:
        """Those to show, and their rising longitudes: the region's, or else those with values."""
        longitude, columns = self.field.longitude.values, np.arange(len(filled))
        if self.request.selection.region:
            return columns, longitude
        if len(columns) * self._step_deg >= GLOBE.width_deg - 1e-6:
            at = np.flatnonzero(filled)
            gaps = np.diff(at, append=at[0] + len(columns))
            seam = at[gaps.argmax()] + gaps.max() // 2
            if gaps.max() < len(columns) / 4:
                seam = np.abs(longitude - _SEAM_DEG).argmin()
            columns = np.roll(columns, -seam)
        columns = columns[_around(filled[columns])]
        return columns, np.unwrap(longitude[columns], period=360)


def _around(filled: Array) -> slice:
    at = np.flatnonzero(filled)
    return slice(max(at[0] - _MARGIN_CELLS, 0), at[-1] + _MARGIN_CELLS + 1)


def _mean_of_rows(values: Array) -> Array:
    count = np.isfinite(values).sum(axis=0)
    return np.nansum(values, axis=0) / np.where(count > 0, count, np.nan)


def _band_deg(text: str) -> tuple[float, float]:
    try:
        edges = [float(word) for word in re.split("[,/]", text.replace("−", "-"))]
    except ValueError:
        edges = []
    if not (0 < len(edges) <= 2 and -90 <= edges[0] <= edges[-1] <= 90):
        raise InputError(f"--section {text}: give a latitude, or south and north as in -2/2")
    return edges[0], edges[-1]


def _place_text(latitude_deg: float, longitude_deg: float) -> str:
    return f"{latitude_text(round(latitude_deg, 3))} {longitude_text(round(longitude_deg, 3))}"


def _mission_title(key: str) -> str:
    known = built_in_tables().missions.get(key)
    return known.title if known else key
