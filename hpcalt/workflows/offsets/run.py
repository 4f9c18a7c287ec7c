"""The offsets of finished runs from a reference run, and the bias of Poseidon within a run."""

import json
import logging
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from hpcalt.errors import InputError
from hpcalt.formats.atomic import write_text
from hpcalt.geometry.timescale import DAY_S, to_text
from hpcalt.records import Array
from hpcalt.science.crossovers.offsets import TERMS, Solution
from hpcalt.science.joining.differences import FEWEST_DIFFERENCES, Cells, depths_to_try_m
from hpcalt.store.finished_run import Run, check_not_a_result, opened
from hpcalt.store.run_record import read_summary
from hpcalt.version import FORMAT_VERSION, VERSION
from hpcalt.workflows.offsets import height_differences, mean_profiles
from hpcalt.workflows.offsets.dual_crossovers import Dual
from hpcalt.workflows.offsets.height_differences import Tandem

log = logging.getLogger("hpcalt")
PLUS_MINUS = "one standard error"
_POORLY_KNOWN_M = 0.02


@dataclass(frozen=True)
class Options:
    """As `hpcalt offsets --help` describes them."""

    method: str = "auto"
    max_lag_days: float = 5.0
    min_depth_m: float = 1000.0
    reference_year: int | None = None
    rise_mm_per_year: float = 0.0
    go_shallower: bool = True  # where `min_depth_m` leaves too few differences

    @property
    def depths_m(self) -> list[float]:
        return depths_to_try_m(self.min_depth_m) if self.go_shallower else [self.min_depth_m]


@dataclass
class _Found:
    method: str
    bias: Solution  # run minus reference
    terms: Solution  # the same, so the opposite of the offsets
    min_depth_m: float
    notes: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def allow_for_orbits(self, *sides: tuple[Run, Array]) -> None:
        """Slow orbit errors hardly show in the residuals, so they set a floor under the errors."""
        floor_m = sum(run.unseen_orbit_variance_m2(passes) for run, passes in sides) ** 0.5
        self.terms.errors_m[1:] = np.maximum(self.terms.errors_m[1:], floor_m)


def estimate_offsets(
    reference: Path, others: Sequence[Path], options: Options, output: Path | None = None
) -> dict[str, Any]:
    """Solve each run against the reference. Also writes the result to `output`, as JSON."""
    if output:
        check_not_a_result(output)
    with opened([reference, *others]) as runs:
        poseidon = [found for run in runs if (found := _poseidon(run, options.min_depth_m))]
        if not others and not poseidon:
            raise InputError(
                f"{reference}: it has no Poseidon heights that can be compared with TOPEX, so "
                "there is nothing to solve; name a second run after it"
            )
        result = {
            "hpcalt_version": VERSION,
            "format_version": FORMAT_VERSION,
            "settings": asdict(options),
            "reference": _names(runs[0]),
            "runs": [_described(run, _solve(run, runs[0], options)) for run in runs[1:]],
            "poseidon": poseidon,
        }
    if output:
        output.parent.mkdir(parents=True, exist_ok=True)
        write_text(output, json.dumps(result, indent=1, allow_nan=False) + "\n")
    return result


def _names(run: Run) -> dict[str, str]:
    return {"run": str(run.folder), "mission": run.mission, "input_digest": run.input_digest}


def in_cm(solution: Solution, k: int = 0, sign: int = 1) -> dict[str, float | None]:
    """One unknown and its formal error, for JSON."""
    pair = {"value_cm": sign * solution.values_m[k], "error_cm": solution.errors_m[k]}
    return {key: round(100 * float(m), 4) if np.isfinite(m) else None for key, m in pair.items()}


def _solve(run: Run, reference: Run, options: Options) -> _Found:
    if options.reference_year is not None and options.method not in ("auto", "profiles"):
        raise InputError("--reference-year is for --method profiles; drop one of the two")
    method, lag_s = options.method, options.max_lag_days * DAY_S
    tandem = Tandem(run, reference, options.depths_m)
    rows = np.flatnonzero(run.near(reference, lag_s).any(axis=1))
    if method == "auto":
        profiles = options.reference_year is not None or not run.near(reference).any()
        method = "profiles" if profiles else "tandem" if tandem.pairs else "crossovers"
    found = None
    on_ellipsoid = run.has_surface and reference.has_surface
    if method == "tandem":
        cells = tandem.cells(tandem.surfaces_m if on_ellipsoid else np.zeros(len(tandem.slot)))
        found = _from_cells(method, cells, tandem.min_depth_m)
    elif method == "crossovers":
        dual = Dual(run.profile(), reference)
        found = _from_cells(method, *dual.deepest_cells(lag_s, options.depths_m, rows))
    if method == "profiles" or (found is None and options.method == "auto"):
        found = _from_profiles(run, reference, options)
    if found is None:
        remedies = ["choose another --method"] * (options.method != "auto")
        remedies += ["lower --min-depth-m"] * (options.depths_m[-1] > 0)
        raise InputError(
            f"{run.folder}: it has fewer than {FEWEST_DIFFERENCES} differences from "
            f"{reference.folder} by the method `{method}`; "
            + ", or ".join([*remedies, "use runs whose tracks cross in one region"])
        )
    if found.min_depth_m < options.min_depth_m:
        found.warnings.append(shallow_warning(options.min_depth_m, found.min_depth_m))
    if found.method != "profiles":
        reach_s = max(lag_s, 2 * DAY_S)  # tandem cycles may lie a day apart
        found.allow_for_orbits(
            (run, run.near(reference, reach_s)), (reference, reference.near(run, reach_s))
        )
    if not on_ellipsoid:
        found.warnings.append(
            "it or the reference has no mean sea surface, so the two were taken to share one"
        )
    if np.isfinite(found.terms.values_m).all() and not np.all(
        found.terms.errors_m < _POORLY_KNOWN_M
    ):
        found.warnings.append(
            "these data hardly tell dr, dx, dy and dz apart; do not use them outside the region"
        )
    return found


def shallow_warning(wanted_m: float, used_m: float) -> str:
    """For an estimate that had to be made in shallower water than was asked."""
    used = f"water deeper than {used_m:g} m" if used_m else "all depths"
    return (
        f"too few differences lie in water deeper than {wanted_m:g} m, so {used} had to serve, "
        "where tides and weather are less well corrected"
    )


def _from_cells(method: str, cells: Cells, min_depth_m: float) -> _Found | None:
    if cells.count < FEWEST_DIFFERENCES:
        return None
    return _Found(
        method, cells.solve(1), cells.solve(len(TERMS)), min_depth_m, {"cycles": cells.cycles}
    )


def _from_profiles(run: Run, reference: Run, options: Options) -> _Found | None:
    pair = mean_profiles.MeanProfiles(run, reference, options.depths_m, options.reference_year)
    if not pair.count:
        return None
    bias, terms = (pair.solve(unknowns, options.rise_mm_per_year) for unknowns in (1, len(TERMS)))
    found = _Found("profiles", bias, terms, pair.min_depth_m)
    found.allow_for_orbits((run, pair.own.passes), (reference, pair.reference.passes))
    for name, side in (("run", pair.own), ("reference", pair.reference)):
        found.notes[f"{name}_period"] = [to_text(side.time_s.min()), to_text(side.time_s.max())]
    for name in pair.seasons_left():
        found.warnings.append(f"the mean of the {name} is of under a year, so it keeps a season")
    if abs(pair.apart_years) > 0.5 and not options.rise_mm_per_year:
        found.warnings.append(
            f"the two means are {abs(pair.apart_years):.1f} years apart, and the change of sea "
            "level between them is in dr; state it with --rise-mm-per-year"
        )
    return found


def _described(run: Run, found: _Found) -> dict[str, Any]:
    terms = {name: in_cm(found.terms, k, -1) for k, name in enumerate(TERMS)}
    settings = {}
    if run.setting("orbit_error", "reference", None):
        found.warnings.append("it was fitted to a reference, so these are only what that fit left")
    elif np.isfinite(found.terms.values_m).all():
        # What the run has added already stays in its settings.
        for name, term_m in zip(TERMS, found.terms.values_m, strict=True):
            total_cm = run.setting("offsets", f"{name}_cm", 0.0) - 100 * float(term_m)
            settings[f"offsets.{name}_cm"] = round(total_cm, 2)
    else:  # too few crossings for anything but the bias
        total_cm = run.setting("offsets", "dr_cm", 0.0) - 100 * float(found.bias.values_m[0])
        settings["offsets.dr_cm"] = round(total_cm, 2)
    for warning in found.warnings:
        log.warning("%s: %s", run.folder, warning)
    return {
        **_names(run),
        "method": found.method,
        "min_depth_m": found.min_depth_m,
        **found.notes,
        "differences": found.bias.count,
        "spread_cm": round(100 * found.bias.rms_m, 4),
        "bias": in_cm(found.bias),
        **terms,
        "to_apply": settings,
        "warnings": found.warnings,
    }


def _poseidon(run: Run, min_depth_m: float) -> dict[str, Any] | None:
    if not (rows := height_differences.poseidon_rows(run)):
        return None
    ways = {
        "crossovers": height_differences.poseidon_from_crossovers(run, rows, min_depth_m),
        "neighbouring_cycles": height_differences.poseidon_from_neighbours(run, rows, min_depth_m),
    }
    found = {way: in_cm(s) | {"differences": s.count} for way, s in ways.items() if s}
    if not found:
        return None
    # The two estimates share Poseidon's heights, so the better one is taken and not their mean.
    best = min(filter(None, ways.values()), key=lambda s: np.nan_to_num(s.errors_m[0], nan=np.inf))
    removed_cm = read_summary(run.folder)["crossovers"].get("poseidon_bias_removed_cm") or 0.0
    total_m = run.setting("corrections", "poseidon_bias_m", 0.0) + removed_cm / 100
    total_m += float(best.values_m[0])
    settings = (
        {}
        if run.setting("merge", "runs", ())
        else {"corrections.poseidon_bias_m": round(total_m, 4)}
    )
    return _names(run) | {
        "cycles": len(rows),
        "removed_cm": removed_cm,
        **found,
        "to_apply": settings,
    }


def with_error(term: dict[str, Any]) -> str:
    """Such as `+1.23 ± 0.04`, from `in_cm`."""
    if term["value_cm"] is None:
        return "unknown"
    error = "?" if term["error_cm"] is None else f"{term['error_cm']:.2f}"
    return f"{term['value_cm']:+.2f} ± {error}"


def offsets_text(result: dict[str, Any]) -> str:
    """The result for a terminal."""
    lines = []

    def advise(item: dict[str, Any]) -> None:
        if settings := item["to_apply"]:
            lines.append("  to apply: " + " ".join(f"--set {k}={v}" for k, v in settings.items()))

    reference = result["reference"]
    for item in result["runs"]:
        lines += [
            f"{item['run']} ({item['mission']}) against {reference['run']} ({reference['mission']})",
            f"  method: {item['method']}; {item['differences']:,} differences with a spread of "
            f"{item['spread_cm']:.2f} cm",
            f"  bias, run minus reference: {with_error(item['bias'])} cm",
            "  offsets to add, in cm: " + ", ".join(f"{k} {with_error(item[k])}" for k in TERMS),
        ]
        if item["dx"]["value_cm"] is None:
            lines[-1] = "  offsets: the differences are too few for anything but the bias"
        advise(item)
    for item in result["poseidon"]:
        lines.append(f"{item['run']}: Poseidon minus TOPEX, as left in the run")
        if item["removed_cm"]:
            lines.append(f"  the run itself found and removed {item['removed_cm']:+.2f} cm")
        for way in ("crossovers", "neighbouring_cycles"):
            figure = f"{with_error(item[way])} cm" if way in item else "too few"
            lines.append(f"  from {way.replace('_', ' ')}: {figure}")
        advise(item)
    return "\n".join([*lines, f"± is {PLUS_MINUS}."])
