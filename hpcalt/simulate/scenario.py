"""What to simulate: the mission, and an amplitude for every ingredient."""

import difflib
import math
from collections.abc import Iterable
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any, get_args

from hpcalt.errors import InputError
from hpcalt.geometry.region import GLOBE, Region

Four = tuple[float, float, float, float]
FORMATS = ("mgdr", "gdr", "pathfinder")


@dataclass(frozen=True)
class Scenario:
    """A simulated mission. Amplitudes are rms unless noted, and zero removes the ingredient.

    docs/simulation.md describes each field. The defaults are plausible sizes of our own choosing,
    not published values.
    """

    mission: str = "topex"
    format: str | None = None  # mgdr for topex, else gdr
    cycles: int = 4
    first_cycle: int | None = None
    seed: int = 0
    region: Four | None = None  # west, east, south, north in degrees
    geodetic_days: float = 0.0  # above zero: ERS-1's non-repeat phase in place of cycles

    # The mean surface
    geoid_scale: float = 1.0
    short_scale_m: float = 0.15
    seamount_m: float = 1.0  # the tallest
    mss_error_m: float = 0.0

    # The ocean
    eddy_m: float = 0.04
    current_eddy_m: float = 0.20
    eddy_spectral_slope: float = -3.0
    large_scale_m: float = 0.02
    seasonal_m: float = 0.05  # amplitude at 45 degrees
    trend_mm_per_year: float = 3.0

    # What the corrections describe
    ocean_tide_m: float = 0.30
    solid_tide_m: float = 0.15  # amplitude at the equator
    pole_tide_m: float = 0.01  # amplitude at 45 degrees
    pressure_hpa: float = 7.0
    wet_troposphere_m: float = 0.30  # tropical mean
    ionosphere_m: float = 0.12  # tropical afternoon mean
    wave_height_m: float = 2.5  # mean
    wind_speed_m_s: float = 7.5  # mean
    sea_state_coefficients: Four = (-0.02, -0.0035, 0.00015, 0.0025)

    # Errors of the corrections
    m2_error_m: float = 0.0
    sea_state_error: Four = (0.0, 0.0, 0.0, 0.0)  # the file's coefficients minus the true ones
    mean_pressure_hpa: float = 0.0  # annual amplitude
    ionosphere_noise_m: float = 0.005
    radiometer_fault_m: float = 0.03  # in rain and beside land
    second_tide_error_m: float = 0.025
    model_wet_error_m: float = 0.025
    model_ionosphere_error_m: float = 0.01
    second_orbit_error_m: float = 0.025

    # The orbit and the altimeter
    orbit_error_1cpr_m: float = 0.03
    orbit_error_2cpr_m: float = 0.012
    orbit_error_hours: float = 6.0
    wander_km: float = 1.0  # the largest
    noise_m: float = 0.018
    poseidon: bool = True
    poseidon_noise_m: float = 0.03
    poseidon_bias_m: float = -0.03
    poseidon_10hz_bias_m: float = 0.0
    side_b_bias_m: float = 0.0
    mission_bias_m: float = 0.0
    offsets_m: Four = (0.0, 0.0, 0.0, 0.0)  # dr, dx, dy, dz: what must be added to the heights
    time_tag_bias_s: float = 0.0

    # Lost and bad data
    gap_fraction: float = 0.02
    fill_fraction: float = 0.002
    rain_fraction: float = 0.01
    spike_fraction: float = 0.0002
    spike_m: float = 2.0  # mean size
    ice_extent_deg: float = 28.0  # from the South Pole

    # A harder ocean, which `realistic` turns on
    fast_large_scale_m: float = 0.0
    global_wave_m: float = 0.0  # amplitude
    global_wave_days: float = 60.0
    indo_pacific_m: float = 0.0  # amplitude at its centre
    indo_pacific_days: float = 45.0
    el_nino_m: float = 0.0  # the peak of 1997 in the eastern Pacific
    interannual_m: float = 0.0
    global_interannual_m: float = 0.0
    regional_trend_mm_per_year: float = 0.0
    ice_season_fraction: float = 0.1  # of its extent, either way
    ice_retreat_deg_per_year: float = 0.0
    radiometer_drift_mm_per_year: float = 0.0

    # The true sea level from a file of maps
    ocean_file: str | None = None
    ocean_variable: str | None = None
    add_built_in_ocean: bool = False

    def __post_init__(self) -> None:
        for field in fields(self):
            value = _checked(field.name, field.type, getattr(self, field.name))
            object.__setattr__(self, field.name, value)
        if self.format not in (None, *FORMATS):
            raise InputError(f"format is {self.format!r}; choose one of {', '.join(FORMATS)}")
        if self.cycles < 1:
            raise InputError(f"cycles is {self.cycles}; ask for at least 1")
        for name in ("orbit_error_hours", "global_wave_days", "indo_pacific_days"):
            if getattr(self, name) == 0:
                usual = getattr(Scenario, name)
                raise InputError(f"{name} is 0; give a time above zero, such as {usual:g}")
        if not -8 <= self.eddy_spectral_slope <= -1:
            raise InputError(
                f"eddy_spectral_slope is {self.eddy_spectral_slope}; give a slope from -8 to -1"
            )
        box_of(self)  # refuses a region that is none

    @classmethod
    def perfect(cls, **changes: Any) -> "Scenario":
        """A scenario whose corrected heights equal the true anomaly, apart from `changes`."""
        return cls(**{**dict.fromkeys(_FLAWS, 0.0), **changes})  # type: ignore[arg-type]

    @classmethod
    def realistic(cls, **changes: Any) -> "Scenario":
        """A scenario with the ocean's fast, interannual and regional signals, and retreating ice."""
        return cls(**{**_HARD_PARTS, **changes})


def box_of(scenario: Scenario) -> Region:
    """Where the scenario takes its records."""
    return GLOBE if scenario.region is None else Region.of(scenario.region)


_FLAWS = (
    "ionosphere_noise_m",
    "radiometer_fault_m",
    "model_ionosphere_error_m",
    "orbit_error_1cpr_m",
    "orbit_error_2cpr_m",
    "noise_m",
    "poseidon_noise_m",
    "poseidon_bias_m",
    "gap_fraction",
    "fill_fraction",
    "rain_fraction",
    "spike_fraction",
    "ice_extent_deg",
)
_HARD_PARTS: dict[str, Any] = {
    "fast_large_scale_m": 0.015,
    "global_wave_m": 0.003,
    "indo_pacific_m": 0.02,
    "el_nino_m": 0.25,
    "interannual_m": 0.02,
    "global_interannual_m": 0.003,
    "regional_trend_mm_per_year": 2.0,
    "ice_season_fraction": 0.2,
    "ice_retreat_deg_per_year": 0.3,
}
_KINDS: dict[str, Any] = {field.name: field.type for field in fields(Scenario)}


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def _checked(name: str, kind: Any, value: Any) -> Any:
    """The value as a plain Python object of the field's type."""
    if value is None and type(None) in get_args(kind):
        return None
    if kind in (Four, Four | None):
        values = tuple(value) if isinstance(value, Iterable) else ()
        if len(values) != 4 or not all(map(_is_number, values)):
            raise InputError(f"{name} is {value!r}; give four numbers")
        return tuple(map(float, values))
    if kind is bool:
        if not isinstance(value, bool):
            raise InputError(f"{name} is {value!r}; give true or false")
        return value
    if kind in (str, str | None):
        return str(value)
    if not _is_number(value):
        raise InputError(f"{name} is {value!r}; give a finite number")
    if value < 0 and not any(word in name for word in ("bias", "slope", "trend", "drift")):
        raise InputError(f"{name} is {value}; give zero or more")
    if name.endswith("_fraction") and value > 1:
        raise InputError(f"{name} is {value}; give a fraction from 0 to 1")
    if kind is not float and not isinstance(value, Integral):
        raise InputError(f"{name} is {value}; give a whole number")
    return float(value) if kind is float else int(value)


def parse_setting(setting: str) -> tuple[str, Any]:
    """Read ``NAME=VALUE`` for a field of `Scenario`; four numbers are split by ``/`` or ``,``."""
    name, equals, text = (part.strip() for part in setting.partition("="))
    if not equals:
        raise InputError(f"the setting {setting!r} has no value; write NAME=VALUE")
    if name not in _KINDS:
        close = difflib.get_close_matches(name, _KINDS)
        hint = f"did you mean {' or '.join(close)}?" if close else "see `hpcalt simulate --fields`"
        raise InputError(f"a scenario has no field {name!r}; {hint}")
    kind = _KINDS[name]
    if kind in (str, str | None):
        return name, text
    if kind is bool:
        return name, {"true": True, "false": False}.get(text.lower(), text)
    try:
        if kind in (Four, Four | None):
            return name, tuple(map(float, text.strip("[]()").replace("/", ",").split(",")))
        return name, float(text) if kind is float else int(text)
    except ValueError:
        wanted = {float: "a number", int: "a whole number", int | None: "a whole number"}
        raise InputError(
            f"{name} is {text!r}; give {wanted.get(kind, 'four numbers, such as 0/30/-10/10')}"
        ) from None
