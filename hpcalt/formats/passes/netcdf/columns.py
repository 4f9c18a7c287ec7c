"""The variables of one file as columns of its records: read once, and checked for precision."""

import re

import numpy as np

from hpcalt.errors import UnreadableFileError
from hpcalt.formats.netcdf_variables import NetcdfFile, stored_name
from hpcalt.formats.passes.netcdf.recognition import listed, time_variable
from hpcalt.formats.source import evaluate, terms_of, tidy_positions
from hpcalt.formats.units import angle_factor, speed_factor
from hpcalt.records import MEASURES, Array
from hpcalt.tables.columns import NAME_PATTERNS
from hpcalt.tables.products import FlagTest, Product

# The coarsest steps that do no harm.
_STEP_M, _STEP_S, _STEP_DEG = 0.002, 1.0, 0.005
_FIRST_FILL_CODE = 127
_FEWEST_ROUNDED = 8  # distinct values, before their last digits tell anything


def is_empty(values: Array) -> bool:
    """Whether there are records, and none has a value."""
    return bool(len(values) and np.isnan(values[len(values) // 2]) and np.isnan(values).all())


def _rounding_step(values: Array) -> float:
    """The decimal or binary step on which large values lie; 0 if they are too few to tell."""
    sample = np.unique(values[np.isfinite(values)][:: 1 + len(values) // 256])
    if len(sample) < _FEWEST_ROUNDED:
        return 0.0
    bits = np.abs(sample).view(np.uint64)
    used = int(np.bitwise_or.reduce(bits + (bits & 1)))  # bit grooming pads with ones too
    binary = float(np.spacing(np.abs(sample).max())) * min(used & -used, 2**52)
    whole = (step for step in (1, 0.1, 0.01) if np.abs(np.sin(np.pi * sample / step)).max() < 1e-4)
    return max(binary, next(whole, 0.0))


class _NotLengths:
    """A file's variables in m/s if they are speeds, and else in their own units."""

    def __init__(self, file: NetcdfFile, measured: bool) -> None:
        self.file, self.has, self.measured = file, file.has, measured

    def values(self, name: str) -> Array:
        factor = speed_factor(self.file.units(name)) or 1.0
        return self.file.scaled(name, factor, self.measured)


class Columns:
    """Reads the times and positions at once, and the rest when it is asked for."""

    def __init__(self, file: NetcdfFile, product: Product) -> None:
        self.file, self.product = file, product
        self.warnings: dict[str, str] = {}
        self._values: dict[str, Array] = {}
        self._flags: dict[str, tuple[Array, dict[str, int]]] = {}
        names = {"time": time_variable(file, product) or product.time}
        names |= {"latitude": product.latitude, "longitude": product.longitude}
        for role, name in names.items():
            if not file.has(name):
                raise UnreadableFileError(
                    file.path,
                    f"it looks like {product.title} but has no variable '{name}' for its {role} "
                    f"(it has {listed(file.shapes)}); fetch it again with that variable",
                )
        time, *place = names.values()
        axes = [file.time_s(time, product.time_units)]
        axes += [file.scaled(name, angle_factor(file.units(name))) for name in place]
        axes = [np.atleast_1d(np.squeeze(axis)) for axis in axes]
        if axes[0].ndim != 1 or len({axis.shape for axis in axes}) > 1:
            raise UnreadableFileError(
                file.path, "its times and positions are not one list of records"
            )
        self.time_s, self.latitude_deg, self.longitude_deg = tidy_positions(file.path, *axes)
        self._check_steps(time, place)

    def _check_steps(self, time: str, place: list[str]) -> None:
        steps = self.file.steps
        if steps[time] > _STEP_S and len(self.time_s) > 1:
            fault = (
                f"its time '{time}' is stored with too coarse a precision, of {steps[time]:.3g} s"
            )
            if np.count_nonzero(np.diff(self.time_s) == 0) > len(self.time_s) / 10:
                raise UnreadableFileError(
                    self.file.path,
                    f"{fault}, to tell its records apart; fetch the original, or save times as "
                    "float64, not float32",
                )
            self.warnings[f"precision {time}"] = fault
        for name in place:
            if steps[name] > _STEP_DEG:
                self.warnings[f"precision {name}"] = (
                    f"'{name}' is stored with too coarse a precision, of {steps[name]:.3g} degrees"
                )

    def __len__(self) -> int:
        return len(self.time_s)

    def holds(self, expression: str) -> bool:
        """Whether the file has every variable of a sum."""
        names = terms_of(expression)
        return bool(names) and all(self.file.has(name) for _, name in names)

    def values(self, quantity: str, expression: str) -> Array:
        """A sum of variables in our units. The array is shared, so it is not to be changed."""
        if expression not in self._values:
            measured = quantity not in ("cycle", "pass_number")
            is_length = measured and MEASURES.get(quantity, "m") == "m"
            source = self.file if is_length else _NotLengths(self.file, measured)
            values = evaluate(source, expression)
            self._values[expression] = self._per_record(quantity, values)
        return self._values[expression]

    def _per_record(self, quantity: str, values: Array) -> Array:
        if values.shape == self.time_s.shape:
            return values
        if not values.ndim:
            return np.full(len(self), values)  # RADS stores a constant once
        if np.atleast_1d(np.squeeze(values)).shape == self.time_s.shape:
            return values.reshape(-1)
        raise UnreadableFileError(
            self.file.path,
            f"its {quantity} does not have one value per record; name another variable",
        )

    def find_rounding(self, sources: dict[str, str]) -> None:
        """Note the step of variables that were all rounded, and then saved in double precision."""
        if not any(self.file.steps.get(name, 1) for name in sources.values()):
            steps_m = {name: _rounding_step(self.values(q, name)) for q, name in sources.items()}
            if min(steps_m.values()) > _STEP_M:
                self.file.steps |= steps_m

    def too_coarse(self, expression: str) -> dict[str, float]:
        """The variables of a length that was read whose step is too long for a height, in metres."""
        steps_m = {name: self.file.steps[name] for _, name in terms_of(expression)}
        coarse = {name: step_m for name, step_m in steps_m.items() if step_m > _STEP_M}
        return coarse if coarse and np.nan_to_num(self._values[expression]).any() else {}

    def flag(self, name: str, test: FlagTest) -> Array | None:
        """Where a test raises a flag; None if the file lacks its variable or holds it empty."""
        if not self.file.has(test.variable):
            return None
        if test.variable not in self._flags:  # one variable often raises several
            meanings = self.file.meanings(test.variable)
            self._flags[test.variable] = self.file.raw(test.variable), meanings
        raw, stated = self._flags[test.variable]
        raw = self._per_record(name, raw)
        uniform = len(raw) and not raw.min() < raw.max()
        if uniform and raw[0] != 0 and np.isnan(self.file.unpacked(test.variable)).all():
            return None if not test.mask else np.ones(len(raw), bool)
        if raw.dtype.kind == "f":  # as xarray saves integers that have a fill value
            raw = np.nan_to_num(raw, nan=-1, posinf=-1, neginf=-1).clip(-(2**31), 2**31)
        raised = (raw.astype(np.int64) & test.mask) != 0
        codes = [code for word, code in stated.items() if word.lower() in test.meanings]
        for code in codes or test.values:
            raised |= raw == code
        return raised

    def flag_gaps(self, test: FlagTest) -> Array | None:
        """Where the codes of a flag that was read are missing; None if a sample shows none."""
        sample = self._flags[test.variable][0].reshape(-1)[::32].tolist()
        if test.mask or all(0 <= code < _FIRST_FILL_CODE for code in set(sample)):
            return None
        return self._per_record(test.variable, np.isnan(self.file.unpacked(test.variable)))

    def candidates(self, quantity: str, with_values: bool = False) -> tuple[str, ...]:
        """The file's variables whose names suggest a quantity, as a config would name them."""
        pattern, file = NAME_PATTERNS.get(quantity), self.file
        start = stored_name("x", file.group, file.spelling).removesuffix("x")
        names = [
            path.removeprefix(start)
            for path, shape in file.shapes.items()
            if pattern
            and path.startswith(start)
            and shape == self.time_s.shape
            and re.search(pattern, path.lower().rpartition("/")[2])
            and not re.search(NAME_PATTERNS["other"], path.lower())
        ]
        names = [name for name in names if file.has(name)]
        return tuple(n for n in names if not (with_values and is_empty(file.unpacked(n))))
