"""Decide which records to reject, and why."""

from collections.abc import Mapping

import numpy as np

from hpcalt.jit import kernel
from hpcalt.records import LIMITED, POSEIDON, REASON, REASONS, TERMS, Array, Records
from hpcalt.science.alongtrack.despiking import find_spikes
from hpcalt.tables.missions import Limits

# A value that the file packs exactly on a limit must pass, whatever unpacking did to its last bit.
_SLACK = 1e-9


def reject(records: Records, anomaly_m: Array, limits: Limits) -> Array:
    """The code of the first reason to reject each record; zero keeps it.

    Records must be in time order. Limits are inclusive. A missing term rejects its record, while a
    missing quality measure does not: Poseidon and reduced products lack several.
    """
    fields = records.fields
    reasons = np.zeros(len(records), np.uint8)
    for flag in limits.flags:
        if flag in fields:
            mark(reasons, fields[flag], REASON[flag])
    if limits.unscreened_rain and "rain" in fields and "rain" not in limits.flags:
        unscreened = np.isnan(fields["range_rms"]) if "range_rms" in fields else True
        mark(reasons, fields["rain"] & unscreened, REASON["rain"])
    mark(reasons, np.isnan(fields["height"]), REASON["no_height"])
    mark(reasons, np.isnan(anomaly_m), REASON["missing_correction"])

    is_poseidon = fields["altimeter"] == POSEIDON
    edited = records.header.corrected and not records.header.unedited
    for name in LIMITED:
        values = anomaly_m if name == "anomaly" else fields.get(name)
        if values is None or (name not in limits.ranges and name not in limits.poseidon):
            continue
        # The producer of a finished anomaly has edited it, and may have zeroed the terms it lists.
        if edited and name in (*TERMS, "anomaly") and name not in limits.insisted:
            continue
        lowest, highest = limits.ranges.get(name, (-np.inf, np.inf))
        own_lowest, own_highest = limits.poseidon.get(name, (lowest, highest))
        _mark_outside(
            reasons, values, is_poseidon, lowest, highest, own_lowest, own_highest, REASON[name]
        )
    if limits.despike != "none":
        kept_m = np.where(reasons == 0, anomaly_m, np.nan)
        mark(reasons, find_spikes(records.time_s, kept_m, limits.despike), REASON["spike"])
    return reasons


def edits_not_made(lacking: Mapping[str, str], limits: Limits) -> dict[str, str]:
    """Of the quantities and flags that a file lacks, those by which `limits` would reject."""
    wanted = {*limits.flags, *limits.ranges, *limits.poseidon}
    if limits.unscreened_rain and "range_rms" in lacking:
        wanted.add("rain")
    return {name: source for name, source in lacking.items() if name in wanted}


def count_reasons(reasons: Array) -> Array:
    """How many records fall under each of REASONS, the kept ones first."""
    counts = np.zeros(len(REASONS), np.int32)
    _count(reasons, counts)
    return counts


@kernel
def _count(reasons: Array, counts: Array) -> None:
    for reason in reasons:
        if reason:
            counts[reason] += 1
    counts[0] = len(reasons) - counts.sum()


@kernel
def mark(reasons: Array, where: Array, code: int) -> None:
    """Give records a reason, unless they have an earlier one."""
    for i in range(len(reasons)):
        first = where[i] & ((reasons[i] == 0) | (reasons[i] > code))
        reasons[i] = np.uint8(code) if first else reasons[i]


@kernel
def _mark_outside(
    reasons: Array,
    values: Array,
    is_poseidon: Array,
    lowest: float,
    highest: float,
    poseidon_lowest: float,
    poseidon_highest: float,
    code: int,
) -> None:
    for i in range(len(reasons)):
        low = poseidon_lowest if is_poseidon[i] else lowest
        high = poseidon_highest if is_poseidon[i] else highest
        outside = (values[i] < low - _SLACK) | (values[i] > high + _SLACK)
        reasons[i] = np.uint8(code) if outside & (reasons[i] == 0) else reasons[i]
