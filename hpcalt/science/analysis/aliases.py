"""Tides as a repeat orbit sees them, and spectra in time."""

import numpy as np

from hpcalt.geometry.timescale import DAY_S
from hpcalt.records import Array

TIDE_HOURS = {"M2": 12.4206012, "S2": 12.0}
LEAST_PERIODS = 1.5
_LEAST_COVERAGE = 0.6
_NODES_AT_ONCE, _VALUES_AT_ONCE = 128, 2**17


def alias_days(tide: str, repeat_days: float) -> float:
    """The period at which a tide appears; infinite if every cycle meets it in the same phase."""
    turns = repeat_days * 24 / TIDE_HOURS[tide]
    left = abs(turns - round(turns))
    return repeat_days / left if left > 1e-6 else np.inf


def resolved_tides(repeat_days: float, span_days: float) -> list[str]:
    """The tides whose aliases a record holds 1.5 times and can tell apart (Rayleigh's rule)."""
    found: dict[str, float] = {}
    for tide in TIDE_HOURS:
        turns = span_days / alias_days(tide, repeat_days)
        if turns >= LEAST_PERIODS and all(abs(turns - other) >= 1 for other in found.values()):
            found[tide] = turns
    return list(found)


def fit_tides(time_s: Array, anomaly_m: Array, tides: list[str]) -> tuple[Array, Array, Array]:
    """Fit a constant and the tides to each column of (cycle, node) anomalies of one pass.

    Returns
    -------
    variance_m2, explained_m2, chance_m2
        For each node, NaN with too few cycles: the variance, the part that the tides explain, and
        the part that they would explain of white noise as large as the rest.
    """
    parts = np.array_split(anomaly_m, -(-anomaly_m.shape[1] // _NODES_AT_ONCE), axis=1)
    variance_m2, explained_m2, chance_m2 = np.hstack(
        [_fit_tides(time_s, part, tides) for part in parts]
    )
    return variance_m2, explained_m2, chance_m2


def _fit_tides(time_s: Array, anomaly_m: Array, tides: list[str]) -> Array:
    angles = [2 * np.pi * np.nan_to_num(time_s) / (TIDE_HOURS[tide] * 3600) for tide in tides]
    design = np.column_stack([np.ones(len(time_s)), *np.cos(angles), *np.sin(angles)])
    terms = design.shape[1]
    known = np.isfinite(anomaly_m)
    count = known.sum(axis=0)
    enough = count >= max(_LEAST_COVERAGE * len(time_s), terms + 4)
    known, count = known[:, enough], count[enough]
    values = np.where(known, anomaly_m[:, enough], 0).astype(np.float64)
    values -= known * values.sum(axis=0) / count
    products = (design[:, :, None] * design[:, None]).reshape(len(design), -1)
    normal = (known.T.astype(float) @ products).reshape(-1, terms, terms) + 1e-9 * np.eye(terms)
    right = values.T @ design
    explained = (np.linalg.solve(normal, right[..., None])[..., 0] * right).sum(axis=1) / count
    variance = (values**2).sum(axis=0) / count
    result = np.full((3, len(enough)), np.nan)
    result[:, enough] = variance, explained, (variance - explained) * (terms - 1) / (count - terms)
    return result


def frequencies_per_day(cycles: int, repeat_days: float) -> Array:
    """Those of `periodogram` for a record that spans so many cycles."""
    return np.fft.rfftfreq(_padded(cycles), repeat_days)


def _padded(cycles: int) -> int:
    return 1 << int(np.ceil(np.log2(4 * cycles)))


def cycle_places(time_s: Array, repeat_days: float) -> Array:
    """How many repeats after the first each cycle comes."""
    steps = np.maximum(np.rint(np.diff(time_s) / (repeat_days * DAY_S)), 1)
    return np.concatenate([[0], np.cumsum(steps)]).astype(np.int64)


def periodogram(place: Array, anomaly_m: Array) -> tuple[int, Array]:
    """The number of nodes with enough cycles, and the sum of their squared amplitudes (m²).

    A sinusoid of amplitude A gives A² at its frequency. `anomaly_m` is shaped (cycle, node).
    """
    nodes = np.flatnonzero(np.isfinite(anomaly_m).sum(axis=0) >= _LEAST_COVERAGE * len(place))
    size = _padded(place[-1] + 1)
    power, step = np.zeros(size // 2 + 1), max(_VALUES_AT_ONCE // size, 1)
    for first in range(0, len(nodes), step):
        values = anomaly_m[:, nodes[first : first + step]].astype(float)
        scaled = (values - np.nanmean(values, axis=0)) * 2 / np.isfinite(values).sum(axis=0)
        regular = np.zeros((values.shape[1], size))
        regular[:, place] = np.nan_to_num(scaled.T)
        transform = np.fft.rfft(regular)
        power += (transform.real**2 + transform.imag**2).sum(axis=0)
    return len(nodes), power
