"""Write netCDF Level-2 passes, named and packed as the producers do."""

from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from hpcalt.simulate.clock import to_datetime
from hpcalt.simulate.instrument import SIDE_B_CYCLE
from hpcalt.simulate.orbit import TOPEX_AXIS_M, TOPEX_FLATTENING
from hpcalt.simulate.passes import Pass, World
from hpcalt.simulate.schedule import mission_title
from hpcalt.simulate.writers.folder import Folder
from hpcalt.simulate.writers.gdr_products import FLAG_MEANINGS, Product, product_of
from hpcalt.simulate.writers.packing import pack
from hpcalt.version import FORMAT_VERSION, VERSION

Variables = dict[str, tuple[np.ndarray, dict[str, Any]]]
_PREFIXES = {"topex": "TP", "jason1": "JA1", "jason2": "JA2", "jason3": "JA3", "saral": "SRL"}


def write_gdr(folder: Folder, world: World, record: Pass) -> None:
    """Write a pass under ``data/cycle_ccc/``."""
    mission, flight = world.scenario.mission, record.flight
    product = product_of(mission)
    cycle = flight.cycle.number
    digits = max(3, len(str(2 * flight.cycle.orbit.revolutions)))
    start, end = (to_datetime(time_s) for time_s in flight.time_s[[0, -1]])
    name = product.file_name.format(
        prefix=_PREFIXES.get(mission, mission.upper()),
        numbers=f"{cycle:03d}_{flight.number:0{digits}d}",
        start=start,
        end=end,
    )
    first, last = product.time_attributes
    attributes = {
        "Conventions": "CF-1.7",
        "title": product.title,
        "institution": "none: simulated data",
        "source": "radar altimeter",
        "history": f"simulated by hpcalt {VERSION}",
        "hpcalt_format_version": np.int32(FORMAT_VERSION),
        "mission_name": {"jason2": "OSTM/Jason-2", "topex": "TOPEX/POSEIDON"}.get(
            mission, mission_title(mission)
        ),
        "cycle_number": np.int32(cycle),
        "pass_number": np.int32(flight.number),
        "equator_time": to_datetime(flight.equator_time_s).strftime(product.time_format),
        "equator_longitude": np.float64(round(flight.equator_longitude, 2)),
        first: start.strftime(product.time_format),
        last: end.strftime(product.time_format),
    }
    if mission == "topex":
        attributes["altimeter_sensor_name"] = "POSEIDON" if flight.poseidon else "TOPEX"
    if product.grouped:
        attributes["ellipsoid_semi_major_axis"] = np.float64(6378137.0)
        attributes["ellipsoid_flattening"] = np.float64(1 / 298.257223563)
    else:
        attributes["ellipsoid_axis"] = np.float64(TOPEX_AXIS_M)
        attributes["ellipsoid_flattening"] = np.float64(TOPEX_FLATTENING)
    variables = _variables(product, record, _quantities(product, record, mission))
    with folder.writing(f"data/cycle_{cycle:03d}/{name}") as path:
        (_write_grouped if product.grouped else _write_flat)(path, attributes, variables)


def _quantities(product: Product, record: Pass, mission: str) -> dict[str, np.ndarray]:
    """Everything that a product may name, on its own ellipsoid."""
    flight, flags = record.flight, record.flags
    land, ice, zeros = flags["land"], flags["ice"], np.zeros(flight.time_s.size)
    quantities = {
        **record.values,
        "latitude": flight.sites.latitude,
        "longitude": flight.sites.longitude,
        "altitude_rate": flight.rates[2],
        "elevation": flight.elevation_m,
        "ellipsoid_difference": -flight.sites.wgs84_to_topex_m,
        "off_nadir": zeros + 0.0025,
        "sigma0_rms": zeros + 0.2,
        "swh_rms": zeros + 0.5,
        "zero": zeros,
        "surface_type": 3 * land,
        "surface_class": 1 * land,
        "radiometer_surface": 1 * flags["radiometer_land"] + land,
        "echo": land | ice,
        "range_quality": flags["no_range"],
        "rain": flags["rain"],
        "ice": ice,
        "side": zeros + (mission == "topex" and flight.cycle.number >= SIDE_B_CYCLE),
    }
    if flight.poseidon:
        quantities["ionosphere"] = quantities["model_ionosphere"]
    if product.grouped:
        for name in ("altitude", "mss", "geoid"):
            quantities[name] = quantities[name] - flight.sites.wgs84_to_topex_m
    return quantities


def _variables(product: Product, record: Pass, quantities: dict[str, np.ndarray]) -> Variables:
    time = {"standard_name": "time", "units": "seconds since 2000-01-01 00:00:00.0"}
    variables: Variables = {"time": (record.flight.time_s, time | {"calendar": "gregorian"})}
    offset_m = 1.3e6 if record.flight.altitude_m[0] > 1e6 else 8e5
    stored = {}
    for name, quantity in product.names.items():
        values = quantities[quantity]
        if quantity in FLAG_MEANINGS:
            meanings = FLAG_MEANINGS[quantity]
            flag_values = np.arange(len(meanings.split()), dtype="i1")
            flag = {"_FillValue": np.int8(127), "flag_values": flag_values}
            variables[name] = (values.astype("i1"), flag | {"flag_meanings": meanings})
            continue
        dtype, scale, units = product.packing.get(quantity, ("i2", 1e-4, "m"))
        offset = offset_m if quantity in ("altitude", "range") else 0.0
        variables[name] = _packed(name, values, dtype, scale, offset, units)
        stored[name] = np.rint(values / scale) * scale

    # Like a producer's, the anomaly comes from the values as they are stored.
    first, *others = product.recipe
    anomaly_m = stored[first] - sum(stored[name] for name in others)
    dtype, scale = ("i4", 1e-4) if product.grouped else ("i2", 1e-3)
    unfit = np.abs(anomaly_m) >= (np.iinfo(dtype).max - 1) * scale
    for flag_name in product.anomaly_filled_by:
        unfit |= quantities[flag_name] != 0
    packed, attributes = _packed("ssha", np.where(unfit, np.nan, anomaly_m), dtype, scale, 0, "m")
    terms = (f"({name.rpartition('/')[2]})" for name in product.recipe)
    attributes |= {"long_name": "sea surface height anomaly", "comment": "= " + " - ".join(terms)}
    variables["ku/ssha" if product.grouped else "ssha"] = (packed, attributes)
    return variables


def _packed(
    name: str, values: np.ndarray, dtype: str, scale: float, offset: float, units: str
) -> tuple[np.ndarray, dict[str, Any]]:
    packed = pack(name, values - offset, scale, dtype)
    attributes = {"_FillValue": packed.dtype.type(np.iinfo(dtype).max), "units": units}
    if scale != 1:
        attributes["scale_factor"] = np.float64(scale)
    if offset:
        attributes["add_offset"] = np.float64(offset)
    return packed, attributes


def _write_flat(path: Path, attributes: dict[str, Any], variables: Variables) -> None:
    # SciPy writes the classic format in one go; the C library rewrites it for every variable.
    from scipy.io import netcdf_file

    with netcdf_file(path, "w") as dataset:
        for key, value in attributes.items():
            setattr(dataset, key, value)
        dataset.createDimension("time", variables["time"][0].size)
        for name, (values, described) in variables.items():
            variable = dataset.createVariable(name, values.dtype, ("time",))
            variable[:] = values
            for key, value in described.items():
                setattr(variable, key, value)


def _write_grouped(path: Path, attributes: dict[str, Any], variables: Variables) -> None:
    with netCDF4.Dataset(path, "w") as dataset:
        dataset.setncatts(attributes)
        dataset.createGroup("data_01").createDimension("time", variables["time"][0].size)
        # Define everything before writing anything: each change of mode flushes the file.
        created = []
        for name, (values, described) in variables.items():
            variable = dataset.createVariable(
                f"data_01/{name}", values.dtype, ("time",), fill_value=described.get("_FillValue")
            )
            variable.setncatts({k: v for k, v in described.items() if k != "_FillValue"})
            variable.set_auto_maskandscale(False)
            created.append((variable, values))
        for variable, values in created:
            variable[:] = values
