"""What to add to each mission of a chain so that it goes on from the one before without a step."""

from itertools import pairwise

import numpy as np

from hpcalt.config.sections.joining import Merge
from hpcalt.errors import InputError
from hpcalt.records import Array
from hpcalt.science.crossovers.offsets import area_weights
from hpcalt.science.joining.differences import (
    FEWEST_DIFFERENCES,
    FEWEST_HEIGHTS_AT_A_POINT,
    ONE_SURFACE_M,
    beyond_sampling,
    depths_to_try_m,
    point_means,
    surfaces_really_differ,
)
from hpcalt.workflows.merge.layout import Bias, Joint, Layout, MergeSettings
from hpcalt.workflows.merge.plan import Member
from hpcalt.workflows.offsets.height_differences import Tandem
from hpcalt.workflows.offsets.mean_profiles import MeanProfiles
from hpcalt.workflows.offsets.run import shallow_warning

_POINTS_AT_ONCE = 2**16
_FEWEST_CYCLES_FOR_A_PATTERN = 5
_FEWEST_CYCLES_FOR_A_BIAS = 5
_PATTERN_TO_NOISE = 2.0  # in variance: above it, taking the pattern off removes more than it adds
_CYCLES_COMPARED = 10


def join_chain(settings: MergeSettings, chain: list[Member]) -> Layout:
    """Bring every mission to the level and the mean sea surface of the first."""
    slot = np.unique(np.concatenate([member.run.slot for member in chain]))

    def at_slots(slots: Array, values: Array) -> Array:
        placed = np.full(len(slot), np.nan)
        placed[np.searchsorted(slot, slots)] = values
        return placed

    surface_m = latest_m = at_slots(chain[0].run.slot, chain[0].run.surface_m)
    shifts_m, biases_m = [np.zeros(len(slot), np.float32)], [0.0]
    joints: list[Joint | None] = [None]
    gained_m = np.zeros(len(slot))
    for before, after in pairwise(chain):
        handover = _Handover(settings, before, after)
        own_m = at_slots(after.run.slot, after.run.surface_m)
        step_m = handover.surface_step_m(own_m - latest_m)
        step_m += np.nan_to_num(at_slots(handover.tandem.slot, handover.pattern_m))
        gained_m = gained_m + step_m
        biases_m.append(biases_m[-1] + handover.joint.bias.removed_m)
        shifts_m.append((gained_m - biases_m[-1]).astype(np.float32))
        surface_m = np.where(np.isfinite(surface_m), surface_m, own_m - gained_m)
        latest_m = np.where(np.isfinite(own_m), own_m, latest_m + step_m)
        joints.append(handover.joint)
    return Layout(slot, surface_m, shifts_m, biases_m, joints)


class _Handover:
    """How one mission's heights differ from those of the mission before it."""

    def __init__(self, settings: MergeSettings, before: Member, after: Member) -> None:
        self.before, self.after = before, after
        self._depths_m = depths_to_try_m(settings.crossovers.min_depth_m)
        self.tandem = tandem = Tandem(after.run, before.run, self._depths_m)
        self.warnings: list[str] = []
        self._mean_m, self._noise_m2 = _point_means(tandem)
        self._usable = tandem.deep & np.isfinite(self._mean_m)
        stated_m = tandem.surfaces_m[np.isfinite(tandem.surfaces_m)]
        self._usual_m = float(np.median(stated_m)) if len(stated_m) else 0.0

        asked = settings.merge.surfaces
        if asked == "stated" and not len(stated_m):
            raise InputError(
                f"merge.surfaces is `stated`, but {before.name} or {after.name} has no mean sea "
                "surface; choose `auto`, `same` or `tandem`"
            )
        if after.run.mission == before.run.mission and not tandem.pairs:
            # No tandem bias will take up a wrong constant here, so it would stay as a step.
            self._stated = asked == "stated" or (asked != "same" and self._surface_was_changed())
            self._usual_m *= self._stated
        else:
            self._stated = asked == "stated" or (
                asked != "same" and self._stated_is_better(stated_m)
            )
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
        bias, cycles = self._bias(settings.merge, surfaces_m + self.pattern_m)
        way = "tandem" if by_point else "stated" if self._stated else "same"
        self.joint = Joint(before.name, bias, self.warnings, cycles, way)

    def surface_step_m(self, stated_m: Array) -> Array:
        """The later mean sea surface minus the earlier, given what the runs state of that."""
        if self._stated:
            return np.nan_to_num(stated_m, nan=self._usual_m)
        return np.full(len(stated_m), self._usual_m)

    def _surface_was_changed(self) -> bool:
        """Between two pieces of one mission, by their settings, their surfaces or their heights."""
        tandem, before, after = self.tandem, self.before.run, self.after.run
        for key in ("replace", "add"):
            one, other = (run.setting("corrections", key, {}) for run in (before, after))
            if one.get("mean_sea_surface") != other.get("mean_sea_surface"):
                return True
        own_km, earlier_km = after["cross_track"][:], before["cross_track"][:]
        apart_km = own_km[tandem.own_at] - earlier_km[tandem.reference_at]
        if beyond_sampling(tandem.surfaces_m, apart_km):
            return True
        means_m = []
        for run, rows in ((before, np.s_[-_CYCLES_COMPARED:]), (after, np.s_[:_CYCLES_COMPARED])):
            passes = np.zeros(run.pass_time_s.shape, bool)
            passes[rows] = True
            means_m.append(run.mean_over_m(passes)[0])
        heights_m = means_m[1][tandem.own_at] - means_m[0][tandem.reference_at]
        return surfaces_really_differ(tandem.surfaces_m, heights_m)

    def _stated_is_better(self, stated_m: Array) -> bool:
        # Even one surface differs between runs, each of which averages it where it happened to fly.
        both = self._usable & np.isfinite(self.tandem.surfaces_m)
        if both.sum() >= FEWEST_DIFFERENCES:
            mean_m = self._mean_m[both]
            return bool(np.var(mean_m + self.tandem.surfaces_m[both]) < np.var(mean_m))
        return bool(len(stated_m) and np.median(np.abs(stated_m - self._usual_m)) > ONE_SURFACE_M)

    def _takes_pattern(self, asked: str, left_m: Array) -> bool:
        names, usable = f"{self.before.name} and {self.after.name}", self._usable
        if usable.sum() < FEWEST_DIFFERENCES:
            if asked == "tandem":
                raise InputError(
                    f"merge.surfaces is `tandem`, but {names} do not share "
                    f"{FEWEST_HEIGHTS_AT_A_POINT} cycles in deep water; choose `auto`"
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

    def _bias(self, merge: Merge, surfaces_m: Array) -> tuple[Bias, int]:
        """The bias, and the number of tandem cycles that show it."""
        name, found, cycles = self.after.name, None, 0
        if (
            self.tandem.pairs
            and (cells := self.tandem.cells(surfaces_m)).count >= FEWEST_DIFFERENCES
        ):
            found, cycles = cells.solve(1), cells.cycles
        one_mission = self.after.run.mission == self.before.run.mission
        if one_mission and found is None and name not in merge.biases_m:
            return Bias(0.0, "same mission"), 0
        bias = Bias.choose(merge, name, found, "tandem")
        if bias is None:
            raise self._no_tandem_error(merge)
        if bias.method == "tandem" and self.tandem.min_depth_m < self._depths_m[0]:
            self.warnings.append(
                f"for the bias of {name}, {shallow_warning(self._depths_m[0], self.tandem.min_depth_m)}"
            )
        if bias.method == "tandem" and cycles < _FEWEST_CYCLES_FOR_A_BIAS:
            self.warnings.append(
                f"the bias of {name} rests on only {cycles} tandem cycles, and its error is a step "
                "in the record; reprocess with more of them"
            )
        return bias, cycles

    def _no_tandem_error(self, merge: Merge) -> InputError:
        """A guess would take the sea's own change out of the record's trend, so the user decides."""
        name = self.after.name
        message = (
            f"{self.before.name} and {name} share no tandem cycle, so the bias of {name} cannot be "
            "told from the change of sea level. Reprocess with cycles that they share, or state it "
            f"with --set merge.biases_m.{name}=METRES"
        )
        pair = MeanProfiles(self.after.run, self.before.run, self._depths_m)
        if pair.count:
            bias_m = pair.solve(1, merge.rise_mm_per_year).values_m[0]
            message += (
                f". Their mean profiles, {abs(pair.apart_years):.1f} years apart, give {bias_m:.4f} "
                f"if sea level rose by {merge.rise_mm_per_year:g} mm a year (merge.rise_mm_per_year)"
            )
        return InputError(message)


def _point_means(tandem: Tandem) -> tuple[Array, Array]:
    """At each shared point, the mean tandem difference without spikes, and that mean's variance."""
    mean_m, noise_m2 = np.full((2, len(tandem.slot)), np.nan)
    if len(tandem.pairs) < FEWEST_HEIGHTS_AT_A_POINT:
        return mean_m, noise_m2
    for first in range(0, len(mean_m), _POINTS_AT_ONCE):
        part = slice(first, first + _POINTS_AT_ONCE)
        differences_m = np.array([values for _, values in tandem.differences_m(part)])
        mean_m[part], noise_m2[part] = point_means(differences_m)
    return mean_m, noise_m2
