"""Choose the variables that make a file's heights, and hold them against the producer's result.

The heights are altitude less range less each term wherever the file allows. If it lacks one of
those, or holds it empty or too coarse, they are its producer's anomaly instead.
"""

from dataclasses import dataclass, field

import numpy as np

from hpcalt.errors import UnreadableFileError
from hpcalt.formats.passes.netcdf.columns import Columns, is_empty
from hpcalt.formats.passes.netcdf.producer import SUMMED, disagreement, stated_recipe
from hpcalt.formats.passes.netcdf.recognition import listed
from hpcalt.formats.source import ReadOptions, first_available, terms_of
from hpcalt.records import TERMS

_SMALL_TERMS = ("long_period_tide", "internal_tide")  # of a centimetre or so
_LARGEST_POLE_TIDE_M = 0.1
_FEWEST_RANGES = 20  # before an empty term is remarkable: a few may all lie at the coast


@dataclass
class Recipe:
    """Sums of variables by quantity."""

    own: dict[str, str]  # the producer's, as far as the file holds them
    used: dict[str, str] = field(default_factory=dict)  # as the options ask
    finished: bool = False  # the heights come from the producer's anomaly
    absolute: bool = False
    lacking: dict[str, str] = field(default_factory=dict)
    unapplied: dict[str, str] = field(default_factory=dict)
    warnings: dict[str, str] = field(default_factory=dict)


def choose_recipe(columns: Columns, options: ReadOptions, by_values: bool) -> Recipe:
    """Without `by_values`, only the names of the variables are looked at."""
    return _Chooser(columns, options, by_values).choose()


class _Chooser:
    def __init__(self, columns: Columns, options: ReadOptions, by_values: bool) -> None:
        self.columns, self.options, self.by_values = columns, options, by_values
        self.file, self.product = columns.file, columns.product
        self.recipe = Recipe({})
        self.own = self.recipe.own
        self.faults: dict[str, str] = {}  # of the producer's sum, by quantity
        self.stood_in: dict[str, str] = {}  # the faults that another variable has mended
        self.changes = dict(options.variables)
        self._checked: dict[tuple[tuple[str, str], ...], str] = {}

    def choose(self) -> Recipe:
        self._find_own()
        self._find_changes()
        if self.by_values:
            self._look_at_values()
        for quantity in list(self.faults):
            self._try_stand_ins(quantity)
        if self.by_values and self.product.follow_comment and self._disagreement():
            self._follow_comment()
        self.recipe.finished = self.product.corrected or self._needs_anomaly()
        if self.recipe.finished:
            self._use_anomaly()
        else:
            self._use_sum()
        if self.by_values:
            self._check_precision()
        return self.recipe

    def _find_own(self) -> None:
        product, recipe = self.product, self.recipe
        for quantity, choices in product.variables.items():
            if found := first_available(self.file, self._choices(quantity)):
                self.own[quantity] = found
            elif choices and not self._is_optional(quantity, choices[-1]):
                recipe.lacking[quantity] = choices[0]
        if "anomaly" not in self.own and (found := first_available(self.file, product.topography)):
            self.own["anomaly"], recipe.absolute = found, True
        if product.corrected:
            recipe.lacking.clear()
            if "anomaly" not in self.own:
                raise self._refusal(
                    "anomaly", (*product.variables["anomaly"], *product.topography)[0]
                )
        recipe.lacking.pop("anomaly", None)
        for quantity in filter(recipe.lacking.__contains__, SUMMED):
            self.faults[quantity] = f"has no {self._absent(recipe.lacking[quantity])}"

    def _choices(self, quantity: str) -> tuple[str, ...]:
        return (*self.product.preferred.get(quantity, ()), *self.product.variables[quantity])

    def _is_optional(self, quantity: str, source: str) -> bool:
        """Older versions of a product lack some terms, and then their anomaly does not name them."""
        if quantity not in self.product.optional:
            return False
        anomaly = first_available(self.file, self.product.variables.get("anomaly", ()))
        comment = self.file.text("comment", terms_of(anomaly)[0][1]) if anomaly else ""
        return quantity not in TERMS or source not in comment

    def _absent(self, expression: str) -> str:
        names = [name for _, name in terms_of(expression) if not self.file.has(name)]
        return listed(name.lstrip("@") for name in names or [expression])

    def _find_changes(self) -> None:
        """The user's variables, and the orbit asked for with its difference from the other."""
        for quantity, source in self.changes.items():
            if not self.columns.holds(source):
                raise self._refusal(quantity, source)
        wanted, product = self.options.orbit, self.product
        held = {key: first_available(self.file, names) for key, names in product.orbits.items()}
        chosen = next((source for key, source in held.items() if key == wanted), None)
        if wanted and not chosen:
            self.recipe.unapplied["orbit"] = f"{product.title} has no {wanted} orbit to choose"
        used = chosen or self.own.get("altitude")
        others = [source for source in held.values() if source not in (None, used)]
        if used and others and "altitude" not in self.changes:
            self.own.setdefault("orbit_alternative", f"{others[0]} - {used}")
        if chosen and chosen != self.own.get("altitude"):
            self.changes["altitude"] = chosen

    def _is_empty(self, quantity: str, source: str) -> bool:
        return self.by_values and is_empty(self.columns.values(quantity, source))

    def _has_anomalies(self) -> bool:
        return "anomaly" in self.own and not self._is_empty("anomaly", self.own["anomaly"])

    def _expects_values(self) -> bool:
        """Whether the file has heights at sea, so that an empty term is not for lack of sea."""
        if self._has_anomalies():
            return True
        if "range" not in self.own:
            return False
        measured = np.isfinite(self.columns.values("range", self.own["range"]))
        for flag in ("land", "ice", "radiometer_land"):
            for test in self.product.flags.get(flag, ()):
                if (raised := self.columns.flag(flag, test)) is not None:
                    measured &= ~raised
        return bool(np.count_nonzero(measured) >= _FEWEST_RANGES)

    def _look_at_values(self) -> None:
        for quantity in ("anomaly",) if self.product.corrected else ("anomaly", *SUMMED):
            source = self.own.get(quantity)
            if not (source and self._is_empty(quantity, source)):
                continue
            fault = f"holds {self._empty(quantity, source)} empty"
            expected = quantity == "anomaly" or self._expects_values()
            if expected and self._take_first(quantity, self._choices(quantity)):
                self.stood_in[quantity] = fault
            elif quantity != "anomaly" and (expected or quantity in self.product.stand_ins):
                self.faults[quantity], self.recipe.lacking[quantity] = fault, source
        if {"altitude", "range"} <= self.own.keys():
            self.columns.find_rounding({q: self.own[q] for q in ("altitude", "range")})
        if not self.product.corrected and (source := self.own.get("pole_tide")):
            sample_m = np.abs(self.columns.values("pole_tide", source)[::16])
            wrong = np.count_nonzero(sample_m > _LARGEST_POLE_TIDE_M)
            if wrong > 2 and wrong > np.count_nonzero(sample_m <= _LARGEST_POLE_TIDE_M):
                self.faults["pole_tide"] = f"holds impossible values in '{source}'"
                self.recipe.lacking["pole_tide"] = self.own.pop("pole_tide")

    def _empty(self, quantity: str, expression: str) -> str:
        names = [name for _, name in terms_of(expression)]
        return listed([name for name in names if self._is_empty(quantity, name)] or names)

    def _take_first(self, quantity: str, choices: tuple[str, ...]) -> bool:
        for source in choices:
            if self.columns.holds(source) and not self._is_empty(quantity, source):
                self.own[quantity] = source
                return True
        return False

    def _try_stand_ins(self, quantity: str) -> None:
        if self._take_first(quantity, self.product.stand_ins.get(quantity, ())):
            self.stood_in[quantity] = self.faults.pop(quantity)
            del self.recipe.lacking[quantity]

    def _follow_comment(self) -> None:
        """A version that our table does not know may have another recipe, and say so."""
        stated = stated_recipe(self.columns, self.own["anomaly"])
        if {"altitude", "range"} <= stated.keys() and not disagreement(self.columns, stated):
            for quantity in SUMMED:
                self.own.pop(quantity, None)
            self.own |= stated
            self.stood_in.clear()

    def _is_changed(self, quantity: str) -> bool:
        return quantity in self.changes or quantity in self.options.skip

    def _is_sound(self, quantity: str) -> bool:
        return quantity in self.own and quantity not in self.faults

    def _needs_anomaly(self) -> bool:
        """Whether the producer's anomaly serves better than the sum."""
        open_faults = [q for q in self.faults if not self._is_changed(q)]
        if not self._has_anomalies():
            return "anomaly" in self.own and any(q not in self.own for q in open_faults)
        undoable = all(
            self._is_sound(q) or q == "instrument_bias" for q in SUMMED if self._is_changed(q)
        )
        if open_faults:
            return undoable or not set(open_faults) <= set(_SMALL_TERMS)
        if not (self.by_values and undoable):
            return False
        if self.stood_in.keys() - {"anomaly"} and self._disagreement():
            # The producer did have what the file has lost.
            for quantity in self.stood_in.keys() - {"anomaly"}:
                self.faults[quantity] = self.stood_in.pop(quantity)
            return True
        measured = [self.own[q] for q in ("altitude", "range") if not self._is_changed(q)]
        coarse = {n: m for source in measured for n, m in self.columns.too_coarse(source).items()}
        if coarse and len(measured) == 2 and not self.columns.too_coarse(self.own["anomaly"]):
            self.faults["range"] = f"stores {_coarseness(coarse)}"
            return True
        return False

    def _wanted(self) -> dict[str, str]:
        unwanted = self.options.skip - self.options.spare
        return {q: source for q, source in (self.own | self.changes).items() if q not in unwanted}

    def _use_anomaly(self) -> None:
        recipe = self.recipe
        for quantity in self.faults:
            self.own.pop(quantity, None)
        changed = [q for q in SUMMED if self._is_changed(q)]
        for quantity in changed:
            if quantity not in self.own and quantity != "instrument_bias":
                raise already_corrected(self.columns, quantity, self.faults)
        recipe.used = {
            q: source for q, source in self._wanted().items() if q not in SUMMED[:2] or q in changed
        }
        self._report_stand_ins()
        if self.faults and self._has_anomalies():
            faults = " and ".join(self.faults.values())
            if len(self.faults) > 1 and self.faults.keys() <= recipe.lacking.keys():
                faults = f"lacks {listed(recipe.lacking[q] for q in self.faults)}"
            recipe.warnings["anomaly for " + " ".join(self.faults)] = (
                f"the heights of {self.product.title} are its producer's '{self.own['anomaly']}', "
                f"and cannot be checked, since the file {faults}"
            )
        if self.product.terms_assumed and (
            assumed := [self.own[q] for q in changed if q in self.own]
        ):
            recipe.warnings["terms assumed"] = (
                f"{self.product.title} does not say which terms its anomaly has lost; it was taken "
                f"to have lost {listed(assumed)}"
            )

    def _use_sum(self) -> None:
        recipe = self.recipe
        for quantity, fault in self.faults.items():
            if self._is_changed(quantity):
                if quantity in self.options.spare:
                    self.own.pop(quantity, None)
            elif quantity in _SMALL_TERMS or "impossible" in fault:
                self.own.pop(quantity, None)
                recipe.warnings[f"left out {quantity}"] = (
                    f"the heights keep their {quantity}, since the file {fault}"
                )
            elif quantity not in self.own:
                raise self._refusal(quantity, recipe.lacking[quantity])
            elif self._expects_values():
                self._report_empty(quantity, fault)
        recipe.used = self._wanted()
        for quantity, source in self.changes.items():
            if self._is_empty(quantity, source) and self._expects_values():
                self._report_empty(quantity, f"holds {self._empty(quantity, source)} empty")
        self._report_stand_ins()
        if self.by_values and self.product.check_anomaly and (miss := self._disagreement()):
            recipe.warnings["producer_recipe"] = (
                f"the terms of {self.product.title} miss its '{self.own['anomaly']}' by over 2 mm "
                f"{miss}; look at a file with `hpcalt inspect`, and mend the recipe under "
                "corrections.replace"
            )
        if not self.options.producer_anomaly:
            recipe.used.pop("anomaly", None)

    def _report_empty(self, quantity: str, fault: str) -> None:
        self.recipe.warnings[f"empty {quantity}"] = (
            f"no record has its {quantity}, since the file {fault}{self._instead(quantity)}; "
            + _remedy(quantity)
        )

    def _report_stand_ins(self) -> None:
        for quantity, fault in self.stood_in.items():
            is_used = (
                self.recipe.finished if quantity == "anomaly" else not self._is_changed(quantity)
            )
            if is_used and self.by_values and self._gives_heights():
                self.recipe.warnings[f"stand-in {quantity}"] = (
                    f"'{self.own[quantity]}' stands in for the {quantity}, since the file {fault}"
                )

    def _gives_heights(self) -> bool:
        return not any(self._is_empty(q, s) for q, s in self.recipe.used.items() if q in SUMMED)

    def _disagreement(self) -> str:
        """How the producer's own recipe misses its anomaly; empty if it agrees or cannot be tried."""
        if self.faults or "anomaly" not in self.own:
            return ""
        recipe = tuple(self.own.items())
        if recipe not in self._checked:
            self._checked[recipe] = disagreement(self.columns, self.own)
        return self._checked[recipe]

    def _check_precision(self) -> None:
        recipe = self.recipe
        # In a finished anomaly, a term that stays as it is cancels whatever its precision.
        bearing = ["anomaly", *self.changes] if recipe.finished else SUMMED
        for quantity in filter(recipe.used.__contains__, bearing):
            self.columns.values(quantity, recipe.used[quantity])
            for name, step_m in self.columns.too_coarse(recipe.used[quantity]).items():
                recipe.warnings[f"precision {name}"] = (
                    f"the heights are rounded, since the file stores {_coarseness({name: step_m})}; "
                    "fetch the original, or save it as float64"
                )

    def _instead(self, quantity: str) -> str:
        found = self.columns.candidates(quantity, with_values=True)
        return f" (it has {listed(found)})" if found else ""

    def _refusal(self, quantity: str, source: str) -> UnreadableFileError:
        held = self._instead(quantity) or f" (it has {listed(self.file.shapes)})"
        return UnreadableFileError(
            self.file.path,
            f"it looks like {self.product.title} but has no {self._absent(source)} for its "
            f"{quantity}{held}; {_remedy(quantity)}",
        )


def _coarseness(steps_m: dict[str, float]) -> str:
    return (
        f"{listed(steps_m)} with too coarse a precision, of {1000 * max(steps_m.values()):.3g} mm"
    )


def _remedy(quantity: str) -> str:
    if quantity == "anomaly":
        return "name it in input.columns, or describe the file under [products] in the config"
    remedy = f"name another source in corrections.replace.{quantity}"
    return remedy + ", or list it in corrections.off" * (quantity in TERMS)


def already_corrected(
    columns: Columns, term: str, faults: dict[str, str] | None = None
) -> UnreadableFileError:
    """The refusal to change a term of a finished anomaly, whose old value is not known."""
    others = [fault for quantity, fault in (faults or {}).items() if quantity != term]
    cause = f"it {others[0]}, so only its anomaly can be used; " if others else ""
    return UnreadableFileError(
        columns.file.path,
        f"{cause}its heights are already corrected and it does not hold the {term} that they have "
        "lost; take that term out of corrections.off, corrections.replace and corrections.tide",
    )
