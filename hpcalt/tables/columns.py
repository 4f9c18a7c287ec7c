"""What people and producers call the columns of a plain table of heights."""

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
        "anomaly",
    ),
    "cycle": ("cycle", "cycle_number"),
    "pass_number": ("pass", "pass_number", "track", "track_number"),
}
# Absolute dynamic topography, which is taken only where there is no anomaly.
TOPOGRAPHY_NAMES = ("adt_unfiltered", "adt", "adt_filtered")
