"""What summary.json and the log say of the crossovers stage."""

from typing import Any

import numpy as np

from hpcalt.config import Config
from hpcalt.parallel.team import Team
from hpcalt.science.crossovers.offsets import TERMS
from hpcalt.workflows.reprocess.adjustment.settings import offsets_m
from hpcalt.workflows.reprocess.alongtrack_stage import Table
from hpcalt.workflows.reprocess.crossovers_stage import OrbitErrors

_LIKELY = 2.0  # standard deviations: the 95% interval
_NOTABLE_BIAS_M = 0.01


def of_crossovers(
    team: Team, config: Config, table: Table, errors: OrbitErrors, warnings: list[str]
) -> dict[str, Any]:
    """The summary of the crossovers stage. Adds to `warnings`."""
    figures = dict(errors.statistics)
    rows, passes = np.nonzero(errors.bad)
    bad = [
        {"cycle": table.cycles[r].number, "pass": int(p) + 1}
        for r, p in zip(rows, passes, strict=True)
    ]
    said = _of_the_fit(team, config, errors)
    if reference := figures.get("reference"):
        said += _of_reference(team, reference)
    if bad:
        named = ", ".join(f"cycle {b['cycle']} pass {b['pass']}" for b in bad[:5])
        said.append(
            f"{len(bad)} passes were dropped for their crossovers: {named}"
            + ", ..." * (len(bad) > 5)
        )
    said += _of_poseidon(team, config, table, errors)
    if estimate := errors.poseidon.estimate:
        figures["poseidon_bias_cm"] = round(100 * estimate.value_m, 2)
        figures["poseidon_bias_interval95_cm"] = round(100 * _LIKELY * estimate.error_m, 2)
        figures["poseidon_bias_removed_cm"] = round(100 * errors.poseidon_bias_m, 2)
    for warning in said:
        team.warn(warning)
    warnings += said
    return {
        "crossovers": figures,
        "bad_passes": bad,
        "offsets_cm": _of_offsets(team, config, table),
    }


def _of_the_fit(team: Team, config: Config, errors: OrbitErrors) -> list[str]:
    """Log the statistics, and give the warnings."""
    figures, settings, warnings = errors.statistics, config.orbit_error, []
    line = f"crossovers: {figures['used']:,} of {figures['count']:,} used"
    if figures["used"]:
        line += f", {figures['rms_before_cm']:.2f} cm rms"
    if settings.apply and not figures["used"]:
        warnings.append("no crossover passed the edits, so no orbit error was removed")
        if figures["count"] and (least_m := config.crossovers.min_depth_m):
            warnings[-1] += (
                f"; they must lie in water over {least_m:g} m deep, so on a shelf add --set "
                "crossovers.min_depth_m=0"
            )
    elif settings.apply and not errors.coefficients_m.any():
        line += "; they show no orbit error beyond their noise, so none is removed"
    elif settings.apply:
        line += (
            f"; {figures['rms_after_cm']:.2f} cm after adjustment, "
            f"{figures['rms_left_out_cm']:.2f} cm when left out of the fit"
        )
        if figures["rms_left_out_cm"] > figures["rms_before_cm"]:
            other = 'orbit_error.method = "smooth", or ' * (settings.method != "smooth")
            warnings.append(
                "the adjustment makes crossovers left out of the fit worse; set "
                f"{other}orbit_error.apply = false"
            )
    team.info(line)
    return warnings


def _of_poseidon(team: Team, config: Config, table: Table, errors: OrbitErrors) -> list[str]:
    """Log the bias that was removed, or warn of one that may be left."""
    estimate, stated_m = errors.poseidon.estimate, config.corrections.poseidon_bias_m
    unknown = "state it with corrections.poseidon_bias_m, if you know it from a global run"
    if estimate is None:
        both = len({cycle.has_poseidon for cycle in table.cycles}) > 1
        if both and not stated_m:
            return [
                f"Poseidon crosses TOPEX too seldom to show its bias, which stays in; {unknown}"
            ]
        return []
    interval_m = _LIKELY * estimate.error_m
    found = (
        f"Poseidon is {100 * estimate.value_m:+.2f} ± {100 * interval_m:.2f} cm from TOPEX at "
        "their crossovers"
    )
    if errors.poseidon_bias_m:
        team.info(f"{found}; that bias is removed")
    elif estimate.exceeds(_LIKELY):
        total_m = stated_m + estimate.value_m
        return [f"{found}; remove that with corrections.poseidon_bias_m = {total_m:.3f}"]
    elif interval_m > _NOTABLE_BIAS_M and not stated_m:
        return [f"{found}, which is too uncertain to remove; {unknown}"]
    return []


def _of_offsets(team: Team, config: Config, table: Table) -> list[dict[str, float]]:
    added_m = np.unique(offsets_m(config.offsets, table.mission, table.numbers), axis=0)
    added = [
        dict(zip(TERMS, np.round(100 * m, 4).tolist(), strict=True)) for m in added_m if m.any()
    ]
    for terms in added:
        team.info("offsets: adding " + ", ".join(f"{k} {cm:+g} cm" for k, cm in terms.items()))
    return added


def _of_reference(team: Team, figures: dict[str, Any]) -> list[str]:
    """Log the fit to a reference, and give its warnings."""
    before, after = (
        f"mean {figures[f'mean_{when}_cm']:+.2f} cm, standard deviation {figures[f'std_{when}_cm']:.2f} cm"
        for when in ("before", "after")
    )
    team.info(
        f"reference: {figures['used']:,} crossovers with {figures['mission']}, {before}; "
        f"after adjustment, {after}"
    )
    warnings = []
    if figures["passes_beyond_it"]:
        warnings.append(
            f"{figures['passes_beyond_it']} passes are further in time from the reference than "
            "crossovers.max_lag_days; they lose the common bias, and are tied to it no closer"
        )
    if not figures["on_ellipsoid"]:
        warnings.append(
            "this run or its reference has no mean sea surface, so the two were taken to share one"
        )
    return warnings
