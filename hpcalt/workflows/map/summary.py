"""What summary.json and the log say of the missions and of the fitted covariance."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from hpcalt.geometry.sphere import position_deg
from hpcalt.geometry.timescale import DAY_S, to_text
from hpcalt.science.mapping.alignment import Alignment
from hpcalt.science.mapping.fitting import NAMES, CovarianceField
from hpcalt.science.mapping.likelihood import LOCAL_PARAMETERS
from hpcalt.science.mapping.variability import Variability
from hpcalt.workflows.map.binning import Binned
from hpcalt.workflows.map.reading import FilesRead
from hpcalt.workflows.map.sources import Sources

_UNKNOWN_BIAS_M = 0.05
_GUESSED_SHARE = 0.01


def date_of(day: float) -> str:
    return to_text(day * DAY_S)[:10]


def of_missions(
    sources: Sources,
    files: FilesRead,
    binned: Binned,
    alignments: Mapping[int, Alignment],
    field: CovarianceField,
) -> list[dict[str, Any]]:
    errors_cm = 100 * np.median(
        [(c.white_m, c.short_m, c.long_m) for c in map(field.at_site, range(len(field.sites)))],
        axis=0,
    )
    rows = []
    for k, source in enumerate(sources.all):
        counts, days = Counter(binned.counts[k]), binned.heights_by_day[k]
        row: dict[str, Any] = {"name": source.name, "from": source.origin}
        row |= {key: counts.pop(key, 0) for key in ("mapped", "withheld", "beyond_the_reference")}
        row["rejected"] = dict((counts + files.rejected[k]).most_common())
        if days:
            row |= {"first_day": date_of(min(days)), "last_day": date_of(max(days))}
            row |= dict(
                zip(
                    ("white_noise_cm", "short_error_cm", "long_error_cm"),
                    errors_cm[:, k].tolist(),
                    strict=True,
                )
            )
            row |= _bias(
                sources.on_reference_level(k),
                alignments.get(k),
                field.bias_m[k],
                field.bias_error_m[k],
            )
        rows.append(row)
    return rows


def _bias(
    is_reference: bool, alignment: Alignment | None, bias_m: float, error_m: float
) -> dict[str, Any]:
    if alignment:
        return {
            "bias_from": "crossovers",
            "bias_cm": 100 * alignment.bias_m,
            "bias_standard_error_cm": 100 * alignment.bias_error_m,
            "crossovers": alignment.meetings,
            "orbit_error_cm": 100 * alignment.orbit_error_m,
        }
    if error_m:
        return {
            "bias_from": "mapping",
            "bias_cm": 100 * float(bias_m),
            "bias_standard_error_cm": 100 * float(error_m),
        }
    return {"bias_from": "reference" if is_reference else "none", "bias_cm": 0.0}


def warnings_of(missions: list[dict[str, Any]], reference: str, aligned: bool) -> list[str]:
    warnings = []
    for row in missions:
        name, heights = row["name"], row["mapped"] + row["withheld"]
        if not any(
            other["mapped"] + other["withheld"]
            for other in missions
            if other["from"] == row["from"]
        ):
            why = ", ".join(
                f"{n:,} {reason.replace('_', ' ')}" for reason, n in row["rejected"].items()
            )
            warnings.append(
                f"{name} gives no height in or near the region and days" + f" ({why})" * bool(why)
            )
        error_cm = row.get("bias_standard_error_cm", 0.0)
        if error_cm > 100 * _UNKNOWN_BIAS_M or (aligned and row.get("bias_from") == "none"):
            warnings.append(
                f"{name} does not overlap {reference}, or any mission that does, so its bias cannot "
                "be told from a change of sea level and stays in the maps; add a mission that bridges them"
            )
        elif row.get("bias_from") == "mapping":
            warnings.append(
                f"{name} crosses {reference} too seldom to be adjusted to it, so its bias was estimated "
                f"in the mapping: {row['bias_cm']:+.1f} cm, with a standard error of {error_cm:.1f} cm"
            )
        if row["beyond_the_reference"] > _GUESSED_SHARE * heights:
            warnings.append(
                f"{row['beyond_the_reference']:,} heights of {name} lie far from the tracks of "
                f"{reference}, so their zero level follows only the average of its time mean"
            )
    return warnings


def of_covariance(field: CovarianceField, variability: Variability) -> dict[str, list[float]]:
    """The parameters at each site, under the names of [map.covariance]."""
    sites = [field.at_site(k) for k in range(len(field.sites))]
    latitude_deg, longitude_deg = position_deg(field.sites)
    columns = {"latitude": latitude_deg, "longitude": longitude_deg}
    columns |= {
        name: np.array([getattr(c, name) for c in sites]) for name in NAMES[:LOCAL_PARAMETERS]
    }
    columns["eddy_std_cm"] = 100 * columns.pop("eddy_factor") * variability.at(field.sites)
    for name in ("broad_std", "shore_error"):
        columns[f"{name}_cm"] = 100 * columns.pop(f"{name}_m")
    return {name: values.round(2).tolist() for name, values in columns.items()}


def mission_line(row: Mapping[str, Any]) -> str:
    line = (
        f"{row['name']}: {row['mapped']:,} heights mapped"
        + f", {row['withheld']:,} withheld" * bool(row["withheld"])
    )
    if row["mapped"]:
        line += f"; noise {np.hypot(row['white_noise_cm'], row['short_error_cm']):.1f} cm"
        line += f", {row['long_error_cm']:.1f} cm shared along a pass"
        line += {"reference": "; the reference", "none": ""}.get(
            row["bias_from"], f"; bias {row['bias_cm']:+.1f} cm"
        )
    return line


def resolutions_of(score: Mapping[str, Any]) -> tuple[str, str]:
    """Of the maps and of the Gaussian formula; empty if the withheld passes are too short to tell."""

    def text(method: str) -> str:
        if found_km := score[f"{method}resolution_km"]:
            return f"{found_km:,.0f} km"
        if not (wavelength_km := score["wavelength_km"]):
            return ""
        if score[f"{method}missed_share"][-1] > 0.5:
            return f"over {wavelength_km[0]:,.0f} km"
        return f"under {wavelength_km[-1]:,.0f} km"

    return text(""), text("gaussian_")


def score_line(score: Mapping[str, Any]) -> str:
    own, gaussian = resolutions_of(score)
    resolves = f"; resolution {own}, against {gaussian}" if own else ""
    return (
        f"on {score['compared']:,} withheld heights of {score['mission']} in their area and days, "
        f"the maps miss by {score['rms_cm']:.2f} cm rms, the Gaussian formula by "
        f"{score['gaussian_rms_cm']:.2f} cm; miss over stated error "
        f"{score['miss_over_error']:.2f}{resolves}"
    )
