"""The heights of one mission, as a mean profile or single passes, and their noise along track."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hpcalt.robust import robust_std
from hpcalt.science.mss.observations import Floats, Integers, Mask, Observations, steps_km

LONGEST_STEP_KM = 20.0
LONGEST_GAP_S = 600.0  # about 4000 km, over which an orbit error changes altogether
LONG_WAVE_KM = 400.0  # a bubble's diameter: anything longer is one constant within it
LEAST_WHITE_M = 0.002
USUAL_WHITE_M = 0.04  # of a 1 Hz height, where passes are too short to measure it
USUAL_SCATTER_M = 0.10  # of the sea level, where one cycle cannot measure it
SPIKE_SIGMAS = 8.0


@dataclass(frozen=True)
class DataSet:
    """Heights of one mission.

    Attributes
    ----------
    table : array of OBSERVATION
        `pass_id` counts up from 0. The heights still hold the ocean variability.
    ocean_m : array, shape (rows,)
        That variability as the reference mission's maps show it; NaN where they do not.
    """

    name: str
    repeat: bool
    table: Observations
    ocean_m: Floats

    @cached_property
    def along_km(self) -> Floats:
        """The distance of each row from the start of its pass."""
        return along_pass_km(self.table["latitude"], self.table["longitude"], self.table["pass_id"])

    @cached_property
    def joined(self) -> Mask:
        """Whether each row and the next are neighbours on one pass."""
        return (np.diff(self.table["pass_id"]) == 0) & (np.diff(self.along_km) <= LONGEST_STEP_KM)

    def select(self, keep: Mask) -> "DataSet":
        """The rows that `keep` marks, with passes numbered again from 0."""
        table = self.table[keep]
        table["pass_id"] = _runs(table["pass_id"])
        return replace(self, table=table, ocean_m=self.ocean_m[keep])


def _runs(labels: Integers) -> Integers:
    """Number each run of equal labels."""
    return np.cumsum(np.diff(labels, prepend=labels[:1]) != 0)


def joined_passes(name: str, repeat: bool, passes: list[tuple[Observations, Floats]]) -> DataSet:
    """A data set from the table and the ocean variability of each pass."""
    tables, oceans_m = zip(*passes, strict=True)
    table = np.concatenate(tables)
    table["pass_id"] = np.repeat(np.arange(len(tables)), [len(one) for one in tables])
    return DataSet(name, repeat, table, np.concatenate(oceans_m))


def split_passes(time_s: Floats, latitude: Floats) -> Integers:
    """Number the passes of records in time order: one ends at a turning latitude or a long gap."""
    gap = np.diff(time_s) > LONGEST_GAP_S
    heading = np.where(gap, 0, np.sign(np.diff(latitude)))
    # The heading is remembered over steps that go neither north nor south, but not over a gap.
    last = np.maximum.accumulate(np.where((heading != 0) | gap, np.arange(len(gap)), 0))
    turned = heading * np.append(0, heading[last][:-1])[: len(gap)] < 0
    return np.append(0, np.cumsum(gap | turned))


def along_pass_km(latitude: Floats, longitude: Floats, pass_id: Integers) -> Floats:
    """The distance of each record from the first of its pass."""
    along_km = np.append(0, np.cumsum(steps_km(latitude, longitude)))[: len(latitude)]
    run = _runs(pass_id)
    return along_km - along_km[np.searchsorted(run, run)]


def screen_passes(data: DataSet) -> DataSet:
    """Measure the white noise of single passes along track, and drop their spikes.

    Both come from fourth differences, which a smooth surface barely enters: white noise gives
    them 70 times its variance.
    """
    table = data.table.copy()
    table["white_m"] = USUAL_WHITE_M
    whole = np.convolve(data.joined, np.ones(4), "valid") == 4 if len(table) > 4 else np.zeros(0)
    if whole.sum() < 30:
        return replace(data, table=table)
    fourth_m = np.where(whole, np.diff(table["height_m"], 4), 0) / np.sqrt(70)
    white_m = max(robust_std(fourth_m[whole]), LEAST_WHITE_M)
    table["white_m"] = white_m
    size = np.pad(np.abs(fourth_m), 2)
    peak = (size >= np.roll(size, 1)) & (size >= np.roll(size, -1))
    return replace(data, table=table).select(~(peak & (size > SPIKE_SIGMAS * white_m)))


def sharpened(surface_m: Floats, slot: Integers) -> Floats:
    """Undo the smoothing of a surface that was interpolated linearly to a pass's points.

    Between records as far apart as the points, that adds on average a twelfth of the second
    difference. A point that lacks a neighbour stays as it is.
    """
    result_m = surface_m.copy()
    second_m = np.where(slot[2:] - slot[:-2] == 2, np.diff(surface_m, 2), 0)
    result_m[1:-1] -= np.nan_to_num(second_m) / 12
    return result_m


def profile_errors(anomaly_m: Floats, along_km: Floats) -> tuple[Floats, Floats, Floats]:
    """Split the standard error of one pass's mean profile into the three kinds of noise.

    Parameters
    ----------
    anomaly_m : array, shape (cycles, points)
        Heights about any fixed surface; NaN where missing. Every point has at least one.
    along_km : array, shape (points,)

    Returns
    -------
    white_m, long_wave_m, variability_m : array, shape (points,)
        Their squares sum to the variance over the cycles divided by their number, or to more
        where a point has so few cycles that its scatter is less than the pass's noise.
    """
    present = np.isfinite(anomaly_m)
    count = present.sum(axis=0)
    centred_m = anomaly_m - np.nansum(anomaly_m, axis=0) / count
    freedom = count - 1
    if freedom.sum() == 0:
        part_m = np.full(len(count), np.sqrt((USUAL_SCATTER_M**2 - USUAL_WHITE_M**2) / 2))
        return np.full(len(count), USUAL_WHITE_M), part_m, part_m
    # The pass lends each point two degrees of freedom, so that few cycles give no zero error.
    squares_m2 = np.nansum(centred_m**2, axis=0)
    variance_m2 = (squares_m2 + 2 * squares_m2.sum() / freedom.sum()) / (freedom + 2)

    unbiased_m = centred_m * np.sqrt(count / np.where(freedom > 0, freedom, np.nan))
    # Two points apart, because interpolation onto the reference track correlates neighbours.
    second_m = unbiased_m[:, :-4] - 2 * unbiased_m[:, 2:-2] + unbiased_m[:, 4:]
    second_m = second_m[
        np.isfinite(second_m) & (along_km[4:] - along_km[:-4] < 2 * LONGEST_STEP_KM)
    ]
    white_m = robust_std(second_m) / np.sqrt(6) if len(second_m) >= 10 else USUAL_WHITE_M

    pieces = max(1, round(np.ptp(along_km) / LONG_WAVE_KM))
    piece = _runs(((along_km - along_km[0]) * pieces // (np.ptp(along_km) + 1)).astype(np.int64))
    first = np.flatnonzero(np.diff(piece, prepend=-1))
    points = np.add.reduceat(np.isfinite(unbiased_m), first, axis=1)
    sums_m = np.add.reduceat(np.nan_to_num(unbiased_m), first, axis=1)
    shared_m2 = (sums_m**2 / np.maximum(points, 1)).sum(axis=0) / np.maximum(points.sum(axis=0), 1)

    coloured_m2 = np.maximum(variance_m2 - white_m**2, 0)
    long_wave_m2 = np.minimum(shared_m2[piece], coloured_m2)
    return (
        np.maximum(white_m / np.sqrt(count), LEAST_WHITE_M),
        np.sqrt(long_wave_m2 / count),
        np.sqrt((coloured_m2 - long_wave_m2) / count),
    )
