"""What summary.json and the log say of the crossovers stage."""

from typing import Any

import numpy as np

from hpcalt.config import Config
from hpcalt.parallel.team import Team
from hpcalt.science.crossovers.offsets import TERMS
from hpcalt.workflows.reprocess.alongtrack_stage import Table
from hpcalt.workflows.reprocess.crossovers_stage import OrbitErrors
from hpcalt.workflows.reprocess.reference_mission import offsets_m

_NOTABLE_BIAS_CM = 1.5


def of_crossovers(
    team: Team, config: Config, table: Table, errors: OrbitErrors, warnings: list[str]
) -> dict[str, Any]:
    """The summary of the crossovers stage. Adds to `warnings`."""
    figures, said = errors.statistics, len(warnings)
    rows, passes = np.nonzero(errors.bad)
    bad = [
        {"cycle": table.cycles[r].number, "pass": int(p) + 1}
        for r, p in zip(rows, passes, strict=True)
    ]
    line = f"crossovers: {figures['used']:,} of {figures['count']:,} used"
    if figures["used"]:
        line += f", {figures['rms_before_cm']:.2f} cm rms"
    if figures["used"] and config.orbit_error.apply:
        line += (
            f"; {figures['rms_after_cm']:.2f} cm after adjustment, {figures['rms_left_out_cm']:.2f} cm "
            "when left out of the fit"
        )
        if figures["rms_left_out_cm"] > figures["rms_before_cm"]:
            warnings.append(
                "the adjustment makes crossovers left out of the fit worse; set "
                'orbit_error.prior_variance_cm2 = "estimate", or orbit_error.apply = false'
            )
    elif config.orbit_error.apply:
        warnings.append("no crossover passed the edits, so no orbit error was removed")
    team.info(line)
    if reference := figures.get("reference"):
        warnings += _of_reference(team, reference)
    if bad:
        named = ", ".join(f"cycle {b['cycle']} pass {b['pass']}" for b in bad[:5])
        warnings.append(
            f"{len(bad)} passes were dropped for their crossovers: {named}"
            + ", ..." * (len(bad) > 5)
        )
    if abs(bias_cm := figures.get("poseidon_minus_topex_cm", 0)) > _NOTABLE_BIAS_CM:
        total_m = config.corrections.poseidon_bias_m + bias_cm / 100
        warnings.append(
            f"Poseidon is {bias_cm:+.1f} cm from TOPEX at their crossovers; remove that with "
            f"corrections.poseidon_bias_m = {total_m:.3f}"
        )
    for warning in warnings[said:]:
        team.warn(warning)
    added_m = np.unique(offsets_m(config, table.mission, table.numbers), axis=0)
    added = [
        dict(zip(TERMS, np.round(100 * m, 4).tolist(), strict=True)) for m in added_m if m.any()
    ]
    for terms in added:
        team.info("offsets: adding " + ", ".join(f"{k} {cm:+g} cm" for k, cm in terms.items()))
    return {"crossovers": figures, "bad_passes": bad, "offsets_cm": added}


def _of_reference(team: Team, figures: dict[str, Any]) -> list[str]:
    """Log the fit to a reference, and give its warnings."""
    team.info(
        f"reference: {figures['used']:,} crossovers with {figures['mission']}, "
        f"{figures['mean_before_cm']:+.2f} ± {figures['std_before_cm']:.2f} cm; "
        f"{figures['mean_after_cm']:+.2f} ± {figures['std_after_cm']:.2f} cm after adjustment"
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
