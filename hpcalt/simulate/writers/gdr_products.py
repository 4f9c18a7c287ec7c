"""The variable names, packing and anomaly recipe of each netCDF product."""

from dataclasses import dataclass, field, replace

# Type, scale and units of a quantity; the rest are 16-bit tenths of a millimetre.
_PACKING: dict[str, tuple[str, float, str]] = {
    "latitude": ("i4", 1e-6, "degrees_north"),
    "longitude": ("i4", 1e-6, "degrees_east"),
    "altitude_rate": ("i2", 0.01, "m/s"),
    "range_count": ("i1", 1, "count"),
    "elevation": ("i4", 1, "m"),
    "swh": ("i2", 1e-3, "m"),
    "swh_rms": ("i2", 1e-3, "m"),
    "sigma0": ("i2", 0.01, "dB"),
    "sigma0_rms": ("i2", 0.01, "dB"),
    "wind": ("i2", 0.01, "m/s"),
    "off_nadir": ("i2", 1e-4, "degrees^2"),
} | dict.fromkeys(
    ("altitude", "range", "mss", "geoid", "tide", "second_tide", "ellipsoid_difference"),
    ("i4", 1e-4, "m"),
)
FLAG_MEANINGS = {
    "surface_type": "ocean lake_enclosed_sea ice land",
    "surface_class": "open_ocean land continental_water aquatic_vegetation continental_ice_snow "
    "floating_ice salted_basin",
    "radiometer_surface": "open_ocean near_coast land",
    "echo": "ocean_like non_ocean_like",
    "range_quality": "good bad",
    "rain": "no_rain rain",
    "ice": "no_ice ice",
    "side": "side_a side_b",
}


@dataclass(frozen=True)
class Product:
    """A layout. `names` maps variables to quantities; ssha is the first of `recipe` less the rest.

    A grouped product lies under ``data_01`` and is on WGS84.
    """

    title: str
    file_name: str
    names: dict[str, str]
    recipe: tuple[str, ...]
    anomaly_filled_by: tuple[str, ...] = ()
    grouped: bool = False
    packing: dict[str, tuple[str, float, str]] = field(default_factory=lambda: _PACKING)
    time_attributes: tuple[str, str] = ("first_meas_time", "last_meas_time")
    time_format: str = "%Y-%m-%d %H:%M:%S.%f"


def _renamed(product: Product, changes: dict[str, str | None]) -> Product:
    """The product with variables renamed, or dropped where the new name is None."""
    names = {new: value for old, value in product.names.items() if (new := changes.get(old, old))}
    recipe = tuple(changes.get(old) or old for old in product.recipe)
    return replace(product, names=names, recipe=recipe)


_CNES_NAME = "{prefix}_GPN_2P%sP{numbers}_{start:%%Y%%m%%d_%%H%%M%%S}_{end:%%Y%%m%%d_%%H%%M%%S}.nc"
_GDR_D = Product(
    title="GDR - Native dataset",
    file_name=_CNES_NAME % "d",
    names={
        "lat": "latitude",
        "lon": "longitude",
        "surface_type": "surface_type",
        "alt_echo_type": "echo",
        "rad_surf_type": "radiometer_surface",
        "qual_alt_1hz_range_ku": "range_quality",
        "alt_state_flag_oper": "side",
        "rain_flag": "rain",
        "rad_rain_flag": "rain",
        "ice_flag": "ice",
        "rad_sea_ice_flag": "ice",
        "alt": "altitude",
        "orb_alt_rate": "altitude_rate",
        "range_ku": "range",
        "range_rms_ku": "range_rms",
        "range_numval_ku": "range_count",
        "model_dry_tropo_corr": "dry",
        "model_wet_tropo_corr": "model_wet",
        "rad_wet_tropo_corr": "wet",
        "iono_corr_alt_ku": "ionosphere",
        "iono_corr_gim_ku": "model_ionosphere",
        "sea_state_bias_ku": "ssb",
        "swh_ku": "swh",
        "swh_rms_ku": "swh_rms",
        "sig0_ku": "sigma0",
        "sig0_rms_ku": "sigma0_rms",
        "off_nadir_angle_wf_ku": "off_nadir",
        "mean_sea_surface": "mss",
        "geoid": "geoid",
        "bathymetry": "elevation",
        "inv_bar_corr": "barometer",
        "hf_fluctuations_corr": "zero",
        "ocean_tide_sol1": "tide",
        "ocean_tide_sol2": "second_tide",
        "ocean_tide_equil": "zero",
        "ocean_tide_non_equil": "zero",
        "load_tide_sol1": "load_tide",
        "load_tide_sol2": "load_tide",
        "solid_earth_tide": "solid_tide",
        "pole_tide": "pole_tide",
        "wind_speed_alt": "wind",
    },
    recipe=(
        "alt",
        "range_ku",
        "iono_corr_alt_ku",
        "model_dry_tropo_corr",
        "rad_wet_tropo_corr",
        "sea_state_bias_ku",
        "solid_earth_tide",
        "ocean_tide_sol1",
        "pole_tide",
        "inv_bar_corr",
        "hf_fluctuations_corr",
        "mean_sea_surface",
    ),
    anomaly_filled_by=("echo", "rain"),
)
_SARAL = replace(
    _renamed(
        _GDR_D,
        {name: name.removesuffix("_ku") for name in _GDR_D.names}
        | dict.fromkeys(("alt_echo_type", "alt_state_flag_oper", "rad_sea_ice_flag"))
        | dict.fromkeys(("rain_flag", "rad_rain_flag"))
        # One frequency: both names become the model's, whose quantity comes later and so wins.
        | {"iono_corr_alt_ku": "iono_corr_gim"},
    ),
    title="GDR - Standard dataset",
    file_name=_CNES_NAME % "T",
    anomaly_filled_by=(),
)
_GDR_F = Product(
    title="GDR - Standard dataset",
    file_name=_CNES_NAME % "f",
    names={
        "latitude": "latitude",
        "longitude": "longitude",
        "surface_classification_flag": "surface_class",
        "rad_surface_type_flag": "radiometer_surface",
        "alt_state_oper_flag": "side",
        "rain_flag": "rain",
        "rad_rain_flag": "rain",
        "ice_flag": "ice",
        "rad_sea_ice_flag": "ice",
        "altitude": "altitude",
        "altitude_rate": "altitude_rate",
        "delta_ellipsoid_tp_wgs84": "ellipsoid_difference",
        "model_dry_tropo_cor_zero_altitude": "dry",
        "model_dry_tropo_cor_measurement_altitude": "dry",
        "model_wet_tropo_cor_zero_altitude": "model_wet",
        "model_wet_tropo_cor_measurement_altitude": "model_wet",
        "rad_wet_tropo_cor": "wet",
        "mean_sea_surface_cnescls": "mss",
        "mean_sea_surface_dtu": "mss",
        "geoid": "geoid",
        "depth_or_elevation": "elevation",
        "inv_bar_cor": "barometer",
        "dac": "barometer",
        "ocean_tide_fes": "tide",
        "ocean_tide_got": "second_tide",
        "ocean_tide_eq": "zero",
        "ocean_tide_non_eq": "zero",
        "internal_tide": "zero",
        "load_tide_fes": "load_tide",
        "load_tide_got": "load_tide",
        "solid_earth_tide": "solid_tide",
        "pole_tide": "pole_tide",
        "wind_speed_alt": "wind",
        "ku/range_ocean": "range",
        "ku/range_ocean_rms": "range_rms",
        "ku/range_ocean_numval": "range_count",
        "ku/range_ocean_compression_qual": "range_quality",
        "ku/iono_cor_alt": "ionosphere",
        "ku/iono_cor_alt_filtered": "filtered_ionosphere",
        "ku/iono_cor_gim": "model_ionosphere",
        "ku/sea_state_bias": "ssb",
        "ku/swh_ocean": "swh",
        "ku/swh_ocean_rms": "swh_rms",
        "ku/sig0_ocean": "sigma0",
        "ku/sig0_ocean_rms": "sigma0_rms",
        "ku/off_nadir_angle_wf_ocean": "off_nadir",
    },
    recipe=(
        "altitude",
        "ku/range_ocean",
        "ku/iono_cor_alt_filtered",
        "model_dry_tropo_cor_zero_altitude",
        "rad_wet_tropo_cor",
        "ku/sea_state_bias",
        "solid_earth_tide",
        "ocean_tide_fes",
        "ocean_tide_non_eq",
        "pole_tide",
        "internal_tide",
        "dac",
        "mean_sea_surface_cnescls",
    ),
    grouped=True,
)
_SENTINEL_6 = replace(
    _renamed(
        _GDR_F,
        {
            "alt_state_oper_flag": None,
            "ice_flag": None,
            "altitude_rate": "altitude_rate_mean_sea_surface",
            "mean_sea_surface_cnescls": "mean_sea_surface_sol1",
            "mean_sea_surface_dtu": "mean_sea_surface_sol2",
            "ocean_tide_fes": "ocean_tide_sol2",
            "ocean_tide_got": "ocean_tide_sol1",
            "load_tide_fes": "load_tide_sol2",
            "load_tide_got": "load_tide_sol1",
            "ku/range_ocean_compression_qual": "ku/range_ocean_qual",
            "ku/iono_cor_alt": "iono_cor_alt",
            "ku/iono_cor_alt_filtered": "iono_cor_alt_filtered",
        },
    ),
    packing=_PACKING
    | dict.fromkeys(("tide", "second_tide"), ("i2", 1e-4, "m"))
    | {"elevation": ("i2", 1, "m"), "altitude_rate": ("i4", 1e-4, "m/s")},
    title="L2 LR Non Time Critical",
    file_name="S6A_P4_2__LR_RED__NT_{numbers}_{start:%Y%m%dT%H%M%S}_{end:%Y%m%dT%H%M%S}_F08.nc",
    time_attributes=("first_measurement_time", "last_measurement_time"),
    time_format="%Y-%m-%dT%H:%M:%S.%fZ",
)


def product_of(mission: str) -> Product:
    """The layout in which a mission is written."""
    return {"saral": _SARAL, "jason3": _GDR_F, "sentinel6a": _SENTINEL_6}.get(mission, _GDR_D)
