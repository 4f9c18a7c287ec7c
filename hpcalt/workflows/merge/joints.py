"""What to add to each mission of a chain so that it goes on from the one before without a step."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from hpcalt.config import Config
from hpcalt.errors import InputError
from hpcalt.records import Array
from hpcalt.science.crossovers.offsets import Solution, area_weights
from hpcalt.workflows.merge.plan import Member
from hpcalt.workflows.offsets.height_differences import FEWEST_DIFFERENCES, Tandem
from hpcalt.workflows.offsets.run import in_cm

_POINTS_AT_ONCE = 2**16
_FEWEST_CYCLES_FOR_A_PATTERN = 5
_FEWEST_CYCLES_FOR_A_BIAS = 5
_FEWEST_HEIGHTS_AT_A_POINT = 3
_PATTERN_TO_NOISE = 2.0  # in variance: above it, taking the pattern off removes more than it adds
_ONE_SURFACE_M = 0.005


@dataclass(frozen=True)
class Layout:
    """The points of a merged table, and what its members' heights gain there."""

    slot: Array
    surface_m: Array
    shifts_m: list[Array]  # for each member, at every point
    biases_m: list[float]  # the part of each shift that is a bias, with the opposite sign
    notes: list[dict[str, Any]]  # for the summary, with any `warnings`
    # For a mission on another track: the (cycle, pass) cells of its mean, and the anomaly in them.
    period: tuple[Array, Array] | None = None


def join_chain(config: Config, chain: list[Member]) -> Layout:
    """Bring every mission to the level and the mean sea surface of the first."""
    slot = np.unique(np.concatenate([member.run.slot for member in chain]))

    def at_slots(slots: Array, values: Array) -> Array:
        placed = np.full(len(slot), np.nan)
        placed[np.searchsorted(slot, slots)] = values
        return placed

    surface_m = latest_m = at_slots(chain[0].run.slot, chain[0].run.surface_m)
    shifts_m, biases_m, notes = [np.zeros(len(slot), np.float32)], [0.0], [{}]  # type: ignore[var-annotated]
    gained_m = np.zeros(len(slot))
    for before, after in pairwise(chain):
        joint = _Joint(config, before, after)
        own_m = at_slots(after.run.slot, after.run.surface_m)
        step_m = joint.surface_step_m(own_m - latest_m)
        step_m += np.nan_to_num(at_slots(joint.tandem.slot, joint.pattern_m))
        gained_m = gained_m + step_m
        biases_m.append(biases_m[-1] + joint.bias_m)
        shifts_m.append((gained_m - biases_m[-1]).astype(np.float32))
        surface_m = np.where(np.isfinite(surface_m), surface_m, own_m - gained_m)
        latest_m = np.where(np.isfinite(own_m), own_m, latest_m + step_m)
        notes.append(joint.notes)
    return Layout(slot, surface_m, shifts_m, biases_m, notes)


class _Joint:
    """How one mission's heights differ from those of the mission before it."""

    def __init__(self, config: Config, before: Member, after: Member) -> None:
        self.before, self.after = before, after
        self.tandem = tandem = Tandem(after.run, before.run, config.crossovers.min_depth_m)
        self.warnings: list[str] = []
        self._mean_m, self._noise_m2 = _point_means(tandem)
        self._usable = tandem.deep & np.isfinite(self._mean_m)
        stated_m = tandem.surfaces_m[np.isfinite(tandem.surfaces_m)]
        self._usual_m = float(np.median(stated_m)) if len(stated_m) else 0.0

        asked = config.merge.surfaces
        if asked == "stated" and not len(stated_m):
            raise InputError(
                f"merge.surfaces is `stated`, but {before.name} or {after.name} has no mean sea "
                "surface; choose `auto`, `same` or `tandem`"
            )
        self._stated = asked == "stated" or (asked != "same" and self._stated_is_better(stated_m))
        surfaces_m = self.surface_step_m(tandem.surfaces_m)
        left_m = self._mean_m + surfaces_m
        by_point = self._takes_pattern(asked, left_m)
        self.pattern_m = np.zeros(len(tandem.slot))
        if by_point:
            latitude = after.run["latitude"][:][tandem.own_at[self._usable]]
            weights = area_weights(latitude, after.run.track.orbit.inclination_deg)
            self.pattern_m = np.nan_to_num(
                np.average(left_m[self._usable], weights=weights) - left_m
            )
        self.bias_m, about = self._bias(config, surfaces_m + self.pattern_m)
        way = "tandem" if by_point else "stated" if self._stated else "same"
        self.notes = {"against": before.name, **about, "surfaces": way, "warnings": self.warnings}

    def surface_step_m(self, stated_m: Array) -> Array:
        """The later mean sea surface minus the earlier, given what the runs state of that."""
        if self._stated:
            return np.nan_to_num(stated_m, nan=self._usual_m)
        return np.full(len(stated_m), self._usual_m)

    def _stated_is_better(self, stated_m: Array) -> bool:
        # Even one surface differs between runs, each of which averages it where it happened to fly.
        both = self._usable & np.isfinite(self.tandem.surfaces_m)
        if both.sum() >= FEWEST_DIFFERENCES:
            mean_m = self._mean_m[both]
            return bool(np.var(mean_m + self.tandem.surfaces_m[both]) < np.var(mean_m))
        return bool(len(stated_m) and np.median(np.abs(stated_m - self._usual_m)) > _ONE_SURFACE_M)

    def _takes_pattern(self, asked: str, left_m: Array) -> bool:
        names, usable = f"{self.before.name} and {self.after.name}", self._usable
        if usable.sum() < FEWEST_DIFFERENCES:
            if asked == "tandem":
                raise InputError(
                    f"merge.surfaces is `tandem`, but {names} do not share "
                    f"{_FEWEST_HEIGHTS_AT_A_POINT} cycles in deep water; choose `auto`"
                )
            if not np.isfinite(self.tandem.surfaces_m).any():
                self.warnings.append(f"{names} were taken to share one mean sea surface, unchecked")
            return False
        variance_m2, noise_m2 = np.var(left_m[usable]), np.mean(self._noise_m2[usable])
        seen = variance_m2 > _PATTERN_TO_NOISE * noise_m2 + 1e-3**2
        enough = len(self.tandem.pairs) >= _FEWEST_CYCLES_FOR_A_PATTERN
        taken = asked == "tandem" or (asked == "auto" and seen and enough)
        if seen and not taken:
            self.warnings.append(
                f"{names} differ by a fixed pattern of {100 * (variance_m2 - noise_m2) ** 0.5:.1f} "
                'cm rms, which stays as a step at each point; merge.surfaces = "tandem" removes it'
            )
        return bool(taken)

    def _bias(self, config: Config, surfaces_m: Array) -> tuple[float, dict[str, Any]]:
        name, found = self.after.name, None
        if (
            self.tandem.pairs
            and (cells := self.tandem.cells(surfaces_m)).count >= FEWEST_DIFFERENCES
        ):
            found = cells.solve(1)
        about = {"tandem_cycles": cells.cycles if found else 0}
        one_mission = self.after.run.mission == self.before.run.mission
        if one_mission and found is None and name not in config.merge.biases_m:
            return 0.0, about | {"method": "same mission", "bias": _exact(0.0)}
        remedy = f"{self.before.name} and {name} share no tandem cycle with heights in deep water"
        bias_m, more = choose_bias(config, name, found, "tandem", remedy)
        if more["method"] == "tandem" and about["tandem_cycles"] < _FEWEST_CYCLES_FOR_A_BIAS:
            self.warnings.append(
                f"the bias of {name} rests on only {about['tandem_cycles']} tandem cycles, and its "
                "error is a step in the record; reprocess with more of them"
            )
        return bias_m, about | more


def choose_bias(
    config: Config, name: str, found: Solution | None, method: str, why_none: str
) -> tuple[float, dict[str, Any]]:
    """The bias that the settings state, or else the one that was found, and a note of it."""
    if name in config.merge.biases_m:
        bias_m = config.merge.biases_m[name]
        beside = {"estimated_bias": in_cm(found)} if found else {}
        return bias_m, {"method": "stated", "bias": _exact(bias_m), **beside}
    if found is None:
        raise InputError(
            f"the bias of {name} cannot be estimated: {why_none}. Reprocess with cycles that they "
            "share, lower crossovers.min_depth_m, or state it (`hpcalt offsets` gives an estimate) "
            f"with --set merge.biases_m.{name}=METRES"
        )
    return float(found.values_m[0]), {"method": method, "bias": in_cm(found)}


def _exact(bias_m: float) -> dict[str, float | None]:
    return {"value_cm": round(100 * bias_m, 4), "error_cm": None}


def _point_means(tandem: Tandem) -> tuple[Array, Array]:
    """At each shared point, the mean tandem difference without spikes, and that mean's variance."""
    mean_m, noise_m2 = np.full((2, len(tandem.slot)), np.nan)
    if len(tandem.pairs) < _FEWEST_HEIGHTS_AT_A_POINT:
        return mean_m, noise_m2
    for first in range(0, len(mean_m), _POINTS_AT_ONCE):
        part = slice(first, first + _POINTS_AT_ONCE)
        stack_m = np.sort([values for _, values in tandem.differences_m(part)], axis=0)  # NaN last
        middle = np.isfinite(stack_m).sum(axis=0, keepdims=True) // 2
        away_m = np.abs(stack_m - np.take_along_axis(stack_m, middle, axis=0))
        if not np.isfinite(away_m).any():
            continue
        kept = away_m <= max(10 * np.nanmedian(away_m), 0.05)
        count = kept.sum(axis=0).astype(np.float64)
        count[count < _FEWEST_HEIGHTS_AT_A_POINT] = np.nan
        mean_m[part] = np.where(kept, stack_m, 0).sum(axis=0, dtype=np.float64) / count
        squares_m2 = (np.where(kept, stack_m - mean_m[part], 0) ** 2).sum(axis=0)
        noise_m2[part] = squares_m2 / (count * (count - 1))
    return mean_m, noise_m2
