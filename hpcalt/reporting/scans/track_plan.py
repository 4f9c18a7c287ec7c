"""The choices that the scan of a table and the sections that show it must agree on."""

import numpy as np

from hpcalt.geometry.timescale import DAY_S, YEAR_DAYS
from hpcalt.reporting.run_results import Finished
from hpcalt.science.analysis import aliases, spectra
from hpcalt.science.analysis.boxes import Boxes

VARIABILITY_BOXES, DIFFERENCE_BOXES, FINE_BOXES = Boxes(2, 3), Boxes(4, 4), Boxes(1, 1)


def fitted_tides(run: Finished) -> list[str]:
    repeat_days = run.table.track.orbit.repeat_days
    return aliases.resolved_tides(repeat_days, len(run.table.cycles) * repeat_days)


def difference_rows(run: Finished) -> tuple[int, int] | None:
    """The two cycles to compare; None if the run lacks one that the settings name."""
    if wanted := run.settings.report.difference_cycles:
        cycles = run.table.cycles.tolist()
        return (
            (cycles.index(wanted[0]), cycles.index(wanted[1]))
            if set(wanted) <= set(cycles)
            else None
        )
    passes = np.isfinite(run.table.pass_time_s).sum(axis=1)
    full = np.flatnonzero(passes >= 0.9 * np.sort(passes)[-2:][0])
    later = full[1:] if len(full) > 1 else full
    after_days = (run.cycle_time_s[later] - run.cycle_time_s[full[0]]) / DAY_S
    return int(full[0]), int(later[np.argmin(np.abs(after_days - YEAR_DAYS / 2))])


def segment_length(run: Finished) -> int:
    table, deep = run.table, run.deep
    usable = np.zeros(table.track.passes * table.track.columns, bool)
    usable[table.slot[deep]] = True
    return spectra.segment_length(usable)
