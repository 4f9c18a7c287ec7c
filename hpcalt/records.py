"""The records of one file, in the names and units that all formats share."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

# anomaly = height - the sum of these, all in metres. `height` is altitude minus range.
TERMS = (
    "dry_troposphere",
    "wet_troposphere",
    "ionosphere",
    "sea_state_bias",
    "ocean_tide",  # with its load tide
    "long_period_tide",  # the part out of equilibrium
    "internal_tide",
    "solid_earth_tide",
    "pole_tide",
    "inverse_barometer",  # the whole dynamic atmospheric correction, where the product has one
    "instrument_bias",
    "mean_sea_surface",
)
# A product's second choice for a term. `orbit_alternative` is the second orbit minus the first, and
# `range_alternative` the second range minus the first.
ALTERNATIVES = (
    "orbit_alternative",
    "wet_troposphere_alternative",
    "ionosphere_alternative",
    "sea_state_bias_alternative",
    "ocean_tide_alternative",
    "range_alternative",
    "ionosphere_second_alternative",
)
# Quantities that editing and the analyses use, with their units.
MEASURES = {
    "wave_height": "m",
    "wind_speed": "m s-1",
    "backscatter": "0.1 lg(re 1)",
    "range_rms": "m",
    "range_count": "1",
    "attitude_squared": "degree2",
    "altitude_rate": "m s-1",
    "load_tide": "m",
}
FLAGS = ("land", "ice", "radiometer_land", "rain", "range_quality", "producer_flag")

# The codes of `altimeter`. Zero stands for no measurement.
MAIN_ALTIMETER, TOPEX_SIDE_B, POSEIDON = 1, 2, 3
ALTIMETERS = ("none", "main", "topex_side_b", "poseidon")

# Why a record or a point has no height. The position is the stored code, so only ever append.
# A record counts under the first reason that applies.
REASONS = (
    "valid",
    "no_time_or_position",
    "duplicate",
    "off_track",
    "land",
    "ice",
    "no_height",
    "missing_correction",
    "producer_flag",
    "radiometer_land",
    "rain",
    "range_quality",
    "range_count",
    "range_rms",
    "attitude_squared",
    "wave_height",
    "backscatter",
    "wind_speed",
    "dry_troposphere",
    "wet_troposphere",
    "ionosphere",
    "sea_state_bias",
    "ocean_tide",
    "load_tide",
    "solid_earth_tide",
    "pole_tide",
    "inverse_barometer",
    "anomaly",
    "spike",
    "shares_point",
    "no_record",
    "beside_gap",
    "bad_pass",
    "no_mean",
)
REASON = {name: code for code, name in enumerate(REASONS)}
LIMITED = REASONS[REASON["range_count"] : REASON["anomaly"] + 1]

# Starts an entry of a recipe that says why a correction was left out.
NOT_APPLIED = "not applied: "
# Starts a kind of warning that only notes where a table was used, in case it was not used elsewhere.
APPLIED = "applied: "

# How long a product has had to ripen.
NEAR_REAL_TIME, INTERIM, FINAL = 0, 1, 2

# The warning for a file that holds no anomaly, but the height above the geoid.
ABSOLUTE_TOPOGRAPHY = (
    "the heights are absolute dynamic topography: they hold the mean dynamic topography, which "
    "stays in the results unless a time mean is removed"
)


@dataclass(frozen=True)
class Header:
    """What a file says about itself."""

    format: str
    title: str
    mission: str  # as the file spells it; empty if it does not say
    baseline: str  # the processing version, for people
    preference: tuple[int, str]  # the greatest wins when two files hold one pass
    recipe: dict[str, str]  # quantity -> the file's variables
    default_mission: str = ""
    on_reference_track: bool = False
    corrected: bool = False  # the producer has corrected and edited the heights
    raw_ionosphere: bool = False  # TOPEX's dual-frequency values, which need a filter
    unapplied: dict[str, str] = field(default_factory=dict)  # what the reader could not do, and why
    # What a user must hear about these heights: a sentence for each kind, without the file's name.
    warnings: dict[str, str] = field(default_factory=dict)
    simulated: bool = False  # written by `hpcalt simulate`
    timeliness: int = FINAL
    fullness: int = 0  # of two copies of a pass with one preference, the fuller wins
    unedited: bool = False  # a corrected height, to which the limits must still be applied
    absolute: bool = False  # the "anomaly" is absolute dynamic topography
    stated_pass: tuple[int, int] | None = None  # the cycle and pass, if it names one of each
    # The quantities and flags of its product that it lacks or holds empty, with their variables.
    lacking: dict[str, str] = field(default_factory=dict)
    # The variables that could serve for each term. Only `ReadOptions.survey` looks for them.
    candidates: dict[str, tuple[str, ...]] = field(default_factory=dict)


@dataclass(frozen=True)
class HighRate:
    """The samples behind each record, as (record, sample) arrays with NaN for a bad one."""

    time_offset_s: Array
    height_offset_m: Array  # from the record's `height`


@dataclass(frozen=True)
class Records:
    """Measurements at about 1 Hz. Times count from 1990-01-01; NaN marks what is missing.

    `fields` holds `height` on the T/P ellipsoid and any of TERMS, ALTERNATIVES and MEASURES as
    float64, any of FLAGS as booleans, and `altimeter`. The file's own `cycle` and `pass_number`,
    if it has such columns, are float64 too.
    """

    header: Header
    time_s: Array
    latitude_deg: Array
    longitude_deg: Array
    fields: dict[str, Array]
    high_rate: HighRate | None = None

    def __len__(self) -> int:
        return len(self.time_s)

    def take(self, which: Array | slice) -> "Records":
        """The records at the given positions."""
        high = self.high_rate
        return Records(
            self.header,
            self.time_s[which],
            self.latitude_deg[which],
            self.longitude_deg[which],
            {name: values[which] for name, values in self.fields.items()},
            high and HighRate(high.time_offset_s[which], high.height_offset_m[which]),
        )

    def is_placed(self) -> Array:
        """Which records have a time and a position."""
        return np.isfinite(self.time_s + self.latitude_deg + self.longitude_deg)

    def with_fields(self, **fields: Array) -> "Records":
        """The same records with some fields added or replaced."""
        places = self.time_s, self.latitude_deg, self.longitude_deg
        return Records(self.header, *places, self.fields | fields, self.high_rate)

    def anomaly_m(self) -> Array:
        """Height less every term that the records carry."""
        anomaly_m = self.fields["height"].copy()
        for term in TERMS:
            if term in self.fields:
                anomaly_m -= self.fields[term]
        return anomaly_m


def concatenate(parts: Sequence[Records]) -> Records:
    """Join the pieces of a pass. A term that one piece lacks counts as zero there."""
    if len(parts) == 1:
        return parts[0]

    def column(part: Records, name: str) -> Array:
        if name in part.fields:
            return part.fields[name]
        return np.full(len(part), False if name in FLAGS else 0.0 if name in TERMS else np.nan)

    names = dict.fromkeys(name for part in parts for name in part.fields)
    rates = [part.high_rate for part in parts if part.high_rate]
    high_rate = None
    if len(rates) == len(parts) and len({rate.time_offset_s.shape[1] for rate in rates}) == 1:
        high_rate = HighRate(
            np.concatenate([rate.time_offset_s for rate in rates]),
            np.concatenate([rate.height_offset_m for rate in rates]),
        )
    warnings = {kind: text for part in parts for kind, text in part.header.warnings.items()}
    lacking = {name: source for part in parts for name, source in part.header.lacking.items()}
    return Records(
        replace(parts[0].header, warnings=warnings, lacking=lacking),
        np.concatenate([part.time_s for part in parts]),
        np.concatenate([part.latitude_deg for part in parts]),
        np.concatenate([part.longitude_deg for part in parts]),
        {name: np.concatenate([column(part, name) for part in parts]) for name in names},
        high_rate,
    )
