"""Score the maps on the withheld heights."""

from contextlib import closing
from functools import lru_cache
from typing import Any

import numpy as np

from hpcalt.formats.results.gridded_maps import MapsFile
from hpcalt.geometry.sphere import position_deg, unit_vectors
from hpcalt.parallel.progress import steps
from hpcalt.records import Array
from hpcalt.science.gridding.gaussian import Footprint
from hpcalt.science.mapping.fitting import CovarianceField
from hpcalt.science.mapping.scores import ScoreSums, gaussian_formula_m, resolution_km
from hpcalt.science.mapping.variability import CELLS, cell_of
from hpcalt.workflows.map.binning import Binned
from hpcalt.workflows.map.sources import Sources
from hpcalt.workflows.map.work_files import Bins


def judge(
    binned: Binned, bins: Bins, sources: Sources, field: CovarianceField, bias_m: Array
) -> list[dict[str, Any]]:
    """Collective; rank 0 gets one score for each source with withheld heights on the maps.

    `bins` are the heights that were mapped, and `bias_m` is what was taken from each source in all.
    """
    team, blocks, own = bins.folder.team, binned.withheld_blocks, []
    with closing(MapsFile(bins.folder.path)) as maps:
        for first in steps(team, "scoring", range(0, len(blocks), team.size)):
            for block in blocks[first + team.rank : first + team.rank + 1]:
                heights = binned.withheld(block).copy()
                heights["height_m"] -= bias_m[heights["mission"]]
                own.append((block, _sums(maps, heights, bins, sources, field)))
    totals: dict[int, ScoreSums] = {}
    for _, sums in sorted(
        (one for part in team.gather(own) for one in part), key=lambda one: one[0]
    ):
        for k, part in sums.items():
            totals[k] = totals.get(k, ScoreSums()) + part
    return [
        {"mission": sources.all[k].name} | _score(sums, sources.all[k].withheld)
        for k, sums in sorted(totals.items())
        if sums.compared
    ]


def _sums(
    maps: MapsFile, heights: Array, bins: Bins, sources: Sources, field: CovarianceField
) -> dict[int, ScoreSums]:
    position = position_deg(heights["place"].astype(float))
    on_grid = np.isfinite(maps.grid.sample(np.zeros(maps.grid.shape), *position))
    heights = heights[
        on_grid & (heights["day"] >= maps.days[0]) & (heights["day"] < maps.days[-1] + 1)
    ]
    if not len(heights):
        return {}
    mapped_m, error_m = _interpolated(maps, heights)
    reach_days = Footprint().radius_days
    near = bins.during(heights["day"].min() - reach_days, heights["day"].max() + reach_days)
    near["height_m"] -= field.bias_m[near["mission"]]
    gaussian_m = gaussian_formula_m(near, heights)
    stated_m2 = error_m**2 + _noise_m2(heights, sources, field)
    return {
        int(k): ScoreSums.of(
            *(
                values[heights["mission"] == k]
                for values in (heights, mapped_m, stated_m2, gaussian_m)
            )
        )
        for k in np.unique(heights["mission"])
    }


def _interpolated(maps: MapsFile, heights: Array) -> Array:
    """sla and err_sla at the heights. The last map stands for the whole of its day."""
    read = lru_cache(4)(maps.read)
    latitude_deg, longitude_deg = position_deg(heights["place"].astype(float))
    before, after = np.divmod(np.interp(heights["day"], maps.days, np.arange(len(maps.days))), 1)
    values = np.zeros((2, len(heights)))
    for number in np.unique(before).astype(int).tolist():
        own = before == number
        for k, weight in (
            (number, 1 - after[own]),
            (min(number + 1, len(maps.days) - 1), after[own]),
        ):
            for row, name in zip(values, ("sla", "err_sla"), strict=True):
                row[own] += weight * maps.grid.sample(
                    read(name, k), latitude_deg[own], longitude_deg[own]
                )
    return values


def _noise_m2(heights: Array, sources: Sources, field: CovarianceField) -> Array:
    """The fitted errors of single heights. A withheld mission is given the mean of the others'."""
    rows, columns = np.divmod(cell_of(heights), CELLS.around)
    boxes, box = np.unique(
        np.column_stack([rows, columns]) // 6 * 6 + 3, axis=0, return_inverse=True
    )
    places = unit_vectors(CELLS.latitude_deg[boxes[:, 0]], CELLS.longitude_deg[boxes[:, 1]])
    local = list(map(field.at, places))
    noise_m2 = np.array([c.white_m**2 + c.short_m**2 + c.long_m**2 for c in local])
    shore_m = np.array([c.shore_error_m for c in local])[box] * heights["shore"]
    hidden = [source.withheld for source in sources.all]
    noise_m2[:, hidden] = noise_m2[:, sources.used].mean(axis=1, keepdims=True)
    return noise_m2[box, heights["mission"]] + shore_m**2


def _score(sums: ScoreSums, bias_unknown: bool) -> dict[str, Any]:
    """A mission that was withheld whole has kept its bias, so its misses are taken about their mean."""
    miss_m, gaussian_m = sums.rms_m(about_mean=bias_unknown)[1:].tolist()
    wavelength_km, shares = sums.missed_shares()
    return {
        "withheld": sums.withheld,
        "mapped": sums.mapped,
        "compared": sums.compared,
        "signal_cm": 100 * float(sums.rms_m(about_mean=True)[0]),
        "mean_miss_cm": 100 * float(sums.sums_m[1] / sums.compared),
        "mean_removed": bias_unknown,
        "rms_cm": 100 * miss_m,
        "gaussian_rms_cm": 100 * gaussian_m,
        "miss_over_error": miss_m / float(np.sqrt(sums.stated_m2 / sums.compared)),
        "resolution_km": resolution_km(wavelength_km, shares[0]),
        "gaussian_resolution_km": resolution_km(wavelength_km, shares[1]),
        "wavelength_km": wavelength_km.tolist(),
        "missed_share": shares[0].tolist(),
        "gaussian_missed_share": shares[1].tolist(),
    }
