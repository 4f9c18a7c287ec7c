"""The crossover table of an estimate, laid out like that of CLS."""

from collections.abc import Mapping, Sequence
from typing import Any

_LINES = (
    ("heights", "points", ",d"),
    ("passes", "passes", ",d"),
    ("own crossovers", "own_count", ",d"),
    ("  rms before processing (cm)", "own_before_cm", ".2f"),
    ("  after adjusting them", "own_adjusted_cm", ".2f"),
    ("  after all steps, within 66 deg", "own_after_cm", ".2f"),
    ("  after all steps, beyond 66 deg", "own_after_beyond_66_cm", ".2f"),
    ("crossovers with the reference", "reference_count", ",d"),
    ("  rms before processing (cm)", "reference_before_cm", ".2f"),
    ("  after all steps", "reference_after_cm", ".2f"),
    ("mean correction (cm)", "bias_cm", ".2f"),
    ("ocean variability removed from", "variability_removed_share", ".0%"),
    ("noise: white (cm)", "white_cm", ".2f"),
    ("  long-wavelength", "long_wave_cm", ".2f"),
    ("  leftover variability", "variability_cm", ".2f"),
)


def crossover_table(data_sets: Sequence[Mapping[str, Any]]) -> str:
    """Plain text with a column per data set; a dash stands where there are no crossovers."""
    lines = [["", *(one["name"] for one in data_sets)]]
    for label, key, style in _LINES:
        lines.append(
            [label, *("-" if d[key] is None else format(d[key], style) for d in data_sets)]
        )
    first, *widths = (max(map(len, column)) for column in zip(*lines, strict=True))
    return "\n".join(
        "  ".join([label.ljust(first), *map(str.rjust, cells, widths)]) for label, *cells in lines
    )
