"""The period of the time mean, and when there is too little to form one."""

from typing import Any, Protocol

import numpy as np

from hpcalt.config.sections.mean import Mean
from hpcalt.errors import InputError
from hpcalt.geometry.timescale import DAY_S, to_seconds
from hpcalt.workflows.reprocess.alongtrack_stage import Source

# With fewer heights than this demeaned, the maps would be scraps: one cycle and a few hours.
_LEAST_SHARE_WITH_MEAN = 0.25


class WithMean(Protocol):
    """A config, or a stage's part of one."""

    @property
    def mean(self) -> Mean: ...


def period_s(settings: WithMean) -> tuple[float, float]:
    """The start of the mean's first day, and the end of its last."""
    start, end = settings.mean.start, settings.mean.end
    return to_seconds(start) if start else -np.inf, to_seconds(end) + DAY_S if end else np.inf


def check_mean_possible(settings: WithMean, source: Source) -> None:
    """Refuse, before anything is read, a mean that the cycles at hand cannot give."""
    mean, repeat_s = settings.mean, source.track.repeat_s
    start_s, stop_s = period_s(settings)
    node_s = np.array([source.timetable.node_time_s(cycle) for cycle in source.cycles])
    cycles = np.count_nonzero((node_s + repeat_s > start_s) & (node_s - DAY_S < stop_s))
    if mean.remove and cycles < mean.min_cycles:
        raise _no_mean_error(
            settings,
            f"the period of the mean holds {cycles} of the input's cycles, and mean.min_cycles is "
            f"{mean.min_cycles}",
        )


def check_share_with_mean(settings: WithMean, kept: int, measured: int) -> None:
    """Refuse a mean that too few of the heights have."""
    if kept < _LEAST_SHARE_WITH_MEAN * measured:
        raise _no_mean_error(
            settings,
            f"only {kept / measured:.0%} of the heights lie at points with {settings.mean.min_cycles} "
            "or more cycles (mean.min_cycles) in the period of the mean",
        )


def mean_attributes(settings: WithMean, first: str, last: str) -> dict[str, Any]:
    """The global attributes that say what a table from `first` to `last` is measured from."""
    mean = settings.mean
    period = f"{max(str(mean.start or ''), first[:10])} to {min(str(mean.end or 'z'), last[:10])}"
    return {
        "mean_removed": np.int32(mean.remove),
        "zero_level": f"time mean of {period}" if mean.remove else "mean sea surface",
        "time_coverage_start": first,
        "time_coverage_end": last,
    }


def _no_mean_error(settings: WithMean, cause: str) -> InputError:
    period = " widen mean.start and mean.end," if settings.mean.start or settings.mean.end else ""
    return InputError(
        f"no time mean can be formed: {cause}. Add cycles,{period} or map the heights above the "
        "mean sea surface with --set mean.remove=false"
    )
