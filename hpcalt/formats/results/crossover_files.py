"""crossovers.nc and orbit_error.nc. docs/outputs.md describes them."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hpcalt.formats.atomic import replacing
from hpcalt.formats.netcdf_output import (
    LATITUDE,
    LONGITUDE,
    Variable,
    codes,
    counter,
    define,
    metres,
    times,
)
from hpcalt.records import ALTIMETERS, MEASURES, Array
from hpcalt.science.crossovers.orbit_error import COEFFICIENTS
from hpcalt.science.crossovers.statistics import ByPass, CrossoverSums

CROSSOVERS, ORBIT_ERROR = "crossovers.nc", "orbit_error.nc"
_ROW = ("crossover",)


def crossover_variables(quantities: Sequence[str]) -> dict[str, Variable]:
    """The variables of crossovers.nc, with `quantities` at both legs."""
    variables = {
        "latitude": Variable("f4", _ROW, LATITUDE),
        "longitude": Variable("f4", _ROW, LONGITUDE),
        "depth": metres(_ROW, "depth of the sea"),
        "difference": metres(_ROW, "ascending minus descending height"),
        "difference_adjusted": metres(_ROW, "difference once the orbit error is removed"),
        "difference_left_out": metres(_ROW, "difference_adjusted by a fit without this crossover"),
        "used": codes(_ROW, "whether the crossover passed the edits", ("unused", "used")),
    }
    for way in ("ascending", "descending"):
        variables |= {
            f"time_{way}": times(_ROW, f"time of the {way} leg"),
            f"cycle_{way}": counter("i4", _ROW, f"cycle of the {way} leg"),
            f"pass_{way}": counter("i2", _ROW, f"pass of the {way} leg"),
            f"altimeter_{way}": codes(_ROW, f"altimeter of the {way} leg", ALTIMETERS),
            f"sla_{way}": metres(_ROW, f"height of the {way} leg above the mean sea surface"),
        }
        for name in quantities:
            about = {"long_name": f"{name.replace('_', ' ')} at the {way} leg"}
            about["units"] = MEASURES.get(name, "m")
            variables[f"{name}_{way}"] = Variable("f4", _ROW, about, np.nan)
    return variables


def write_orbit_error(
    path: Path,
    attributes: Mapping[str, Any],
    cycles: Array,
    pass_time_s: Array,
    by_pass: ByPass,
    by_cycle: CrossoverSums,
    poseidon_bias_m: Array,
) -> None:
    """Write the coefficients of every group that has heights, and the statistics of each cycle."""
    measured = np.isfinite(pass_time_s)
    _, first, group = np.unique(by_pass.group[measured], return_index=True, return_inverse=True)
    row, index = (where[first] for where in np.nonzero(measured))
    time_s = np.bincount(group, pass_time_s[measured]) / np.bincount(group)
    legs = np.bincount(group, by_pass.legs[measured])
    of_group, of_cycle = ("group",), ("cycle",)
    prior_m2 = by_pass.prior_m2[row, index]
    passes = np.arange(1, measured.shape[1] + 1)
    variables = {
        "time": times(of_group, "mean time of the passes of the group", time_s),
        "first_cycle": counter("i4", of_group, "cycle of its first pass with heights", cycles[row]),
        "first_pass": counter("i2", of_group, "its first pass with heights", index + 1),
        "legs": counter("i4", of_group, "crossover legs that it was fitted to", legs),
        "prior_variance": _variance("prior variance of cos_1 and of sin_1", prior_m2[:, 1]),
        "poseidon_bias": metres(
            of_cycle, "estimated bias removed from Poseidon's heights", poseidon_bias_m
        ),
        "cycle": counter("i4", of_cycle, "repeat cycle", cycles),
        "pass": counter("i2", ("pass",), "pass; odd ones ascend", passes),
        "bad_pass": codes(
            ("cycle", "pass"), "dropped for its crossovers", ("kept", "dropped"), by_pass.bad
        ),
        "count": counter("i4", of_cycle, "crossovers that ascend in the cycle", by_cycle.count),
        "used": counter("i4", of_cycle, "those that passed the edits", by_cycle.used),
    }
    for name, meaning in (
        ("mean_before", "mean difference before adjustment"),
        ("rms_before", "rms difference before adjustment"),
        ("rms_after", "rms difference after adjustment"),
        ("rms_left_out", "rms after adjustment, each crossover left out of its own fit"),
    ):
        variables[name] = metres(of_cycle, meaning, by_cycle.moments_m()[name])
    for k, name in enumerate(COEFFICIENTS):
        term = "1" if k == 0 else f"{name[:3]}({name[-1]} u), u the angle from the ascending node"
        values, errors = by_pass.coefficients_m[row, index, k], by_pass.errors_m[row, index, k]
        variables[name] = metres(of_group, f"orbit error: coefficient of {term}", values)
        variables[f"{name}_error"] = metres(of_group, f"formal error of {name}", errors)
        variables[f"{name}_prior"] = _variance(f"prior variance of {name}", prior_m2[:, k])
    dimensions = {"group": len(first), "cycle": len(cycles), "pass": len(passes)}
    with replacing(path) as temporary:
        define(temporary, dimensions, variables, attributes)


def _variance(long_name: str, values_m2: Array) -> Variable:
    return Variable("f4", ("group",), {"long_name": long_name, "units": "m2"}, np.nan, values_m2)
