"""What people and producers call the columns of a plain table of heights."""

import re
from collections.abc import Iterable

# In lower case, the likeliest first. "ssh" is absent: it is as often a height above the ellipsoid.
USUAL_NAMES: dict[str, tuple[str, ...]] = {
    "time": ("time", "time_01", "time_mjd", "mjd", "datetime", "date_time", "timestamp", "date"),
    "latitude": ("latitude", "lat", "lat_01", "lats", "glat"),
    "longitude": ("longitude", "lon", "lon_01", "long", "lons", "glon"),
    "anomaly": (
        "sla_unfiltered",
        "sla",
        "ssha",
        "sla_filtered",
        "ssha_01_ku",
        "ssha_unfiltered",
        "sea_level_anomaly",
        "sea_surface_height_anomaly",
        "sea_surface_height_above_sea_level",
        "ssh_anomaly",
        "anomaly",
    ),
    "cycle": ("cycle", "cycle_number"),
    "pass_number": ("pass", "pass_number", "track", "track_number"),
}
# Absolute dynamic topography, which is taken only where there is no anomaly.
TOPOGRAPHY_NAMES = ("adt_unfiltered", "adt", "adt_filtered")
_FLAG_NAMES = r"(?i)flag|qual(ity)?(?![a-z])|(^|_)qc|surf(ace)?_(type|class)"
LARGEST_USUAL_HEIGHT_M = 2.5  # of nine in ten anomalies, or dynamic topographies

# What the name of a variable that holds each quantity is likely to contain.
NAME_PATTERNS = {
    "altitude": r"^(gps_)?alt(itude)?(_|$)",
    "range": r"^range",
    "anomaly": r"ssh|sla|adt",
    "dry_troposphere": r"dry",
    "wet_troposphere": r"wet_trop",
    "ionosphere": r"iono",
    "sea_state_bias": r"sea_state|ssb",
    "ocean_tide": r"(ocean_tide|tide_ocean)(?!_(non_)?eq)",
    "long_period_tide": r"non_eq",
    "internal_tide": r"internal",
    "solid_earth_tide": r"solid",
    "pole_tide": r"pole",
    "inverse_barometer": r"inv_bar|^dac|hf_fluct",
    "instrument_bias": r"ref_frame|^lwe|^oer",
    "mean_sea_surface": r"mean_sea_surf|^mss",
    # Names that hold one of the above, but are of something else.
    "other": r"flag|qual|rms|numval|_acc|_err|rate|type|used|applied|_cor_doppler|(_c$|(^|/)c/)",
}


def unused_flags(names: Iterable[str]) -> str:
    """The warning for a plain table with these columns, if any of them is a flag."""
    flags = [f"'{name}'" for name in names if re.search(_FLAG_NAMES, name)]
    if not flags:
        return ""
    named = ", ".join(flags[:4]) + f" and {len(flags) - 4} more" * (len(flags) > 4)
    return (
        f"bad heights may remain, since a plain table is not edited by its {named}; take the rows "
        "that they mark out"
    )
