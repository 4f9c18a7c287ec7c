"""Alter copies of real files, write small ones, and take input as far as the collinear table."""

import tempfile
from dataclasses import dataclass, field
from pathlib import Path
from types import SimpleNamespace

import netCDF4
import numpy as np

JASON2 = "single-passes/JA2_GPR_2PdP226_130_20140826_024007_20140826_033620.nc"
JASON1 = "single-passes/JA1_GPN_2PeP001_002_20020115_060706_20020115_070316.nc"
SENTINEL3 = "single-passes/ref03_standard_measurement_S3.nc"
NASA_SSH = "jason3-global-cycle/GSFC-alt_ssh20220101.nc"


@dataclass
class Copy:
    """The stored values and attributes of a flat netCDF file, along its dimension `time`."""

    values: dict = field(default_factory=dict)
    about: dict = field(default_factory=dict)  # by variable
    attributes: dict = field(default_factory=dict)

    @classmethod
    def of(cls, path):
        with netCDF4.Dataset(path) as file:
            file.set_auto_maskandscale(False)
            kept = {k: v for k, v in file.variables.items() if v.dimensions[:1] == ("time",)}
            about = {name: dict(vars(variable)) for name, variable in kept.items()}
            return cls({k: v[:] for k, v in kept.items()}, about, dict(vars(file)))

    def real(self, name):
        """A variable unpacked, with NaN for its fill value."""
        raw, about = self.values[name], self.about[name]
        values = raw * np.float64(about.get("scale_factor", 1)) + about.get("add_offset", 0)
        return np.where(raw == about.get("_FillValue", np.nan), np.nan, values)

    def put(self, name, values, **about):
        self.values[name], self.about[name] = np.asarray(values), about
        return self

    def take(self, which):
        values = {name: values[which] for name, values in self.values.items()}
        return Copy(values, {k: dict(v) for k, v in self.about.items()}, dict(self.attributes))

    def write(self, path, kind="NETCDF4"):
        """A name with slashes lies in a group."""
        path.parent.mkdir(parents=True, exist_ok=True)
        with netCDF4.Dataset(path, "w", format=kind) as file:
            file.setncatts(self.attributes)
            for name, values in self.values.items():
                dimensions = [f"n{size}" for size in values.shape]
                for dimension, size in zip(dimensions, values.shape, strict=True):
                    if dimension not in file.dimensions:
                        file.createDimension(dimension, size)
                about = dict(self.about[name])
                fill = about.pop("_FillValue", None)
                variable = file.createVariable(name, values.dtype, dimensions, fill_value=fill)
                variable.set_auto_maskandscale(False)
                variable.setncatts(about)
                variable[...] = values
        return path


def write_grid(path, latitude, longitude, function, swap=False, name="mss", **attributes):
    """A grid of `function(latitude, longitude)` in metres."""
    with netCDF4.Dataset(path, "w") as file:
        for axis, nodes in (("lat", latitude), ("lon", longitude)):
            file.createDimension(axis, len(nodes))
            file.createVariable(axis, "f8", axis)[:] = nodes
        values = function(*np.meshgrid(latitude, longitude, indexing="ij"))
        variable = file.createVariable(name, "f8", ("lon", "lat") if swap else ("lat", "lon"))
        variable[:] = values.T if swap else values
        variable.setncatts({"units": "m"} | attributes)
    return path


def stored(path, *names):
    """Variables as the netCDF library decodes them."""
    with netCDF4.Dataset(path) as file:
        return [np.ma.filled(file[name][:].astype(float), np.nan) for name in names]


def read_edited(path, *overrides):
    """One file as a run would correct and edit it."""
    from hpcalt.config import load_config
    from hpcalt.ingest.single_file import read_one

    return read_one(path, load_config({}, overrides=overrides))


def stacked(inputs, *overrides, config=None):
    """The `summary` and the arrays of the table, with one row for each pass that has records."""
    from hpcalt.config import load_config
    from hpcalt.parallel.job import job
    from hpcalt.store.cycle_files import CycleReader, cycle_path
    from hpcalt.store.folder import RESULTS, claimed
    from hpcalt.workflows.reprocess.alongtrack_stage import make_table
    from hpcalt.workflows.reprocess.run import open_source
    from hpcalt.workflows.reprocess.summary import of_input

    inputs = [inputs] if isinstance(inputs, Path) else inputs
    with tempfile.TemporaryDirectory() as out, job() as team:
        settings = load_config(config or {}, inputs, out, ("mean.remove=false", *overrides))
        with claimed(team, Path(out), RESULTS, False) as folder:
            catalogue, source, digest = open_source(folder, settings, remember=False)
            table = make_table(folder, source, digest)
            summary = of_input(team, settings, catalogue, table)
            files = [CycleReader(cycle_path(folder, n), range(2000)) for n in table.numbers]
            arrays = {n: np.concatenate([f[n] for f in files]) for n in ("sla", "passes")}
    return SimpleNamespace(summary=summary, rejected=summary["records"]["rejected"], **arrays)


_MGDR = {"H_Alt": (78, "<i4"), "Nval_H_Alt": (102, "i1"), "RMS_H_Alt": (103, "<i2")}
_MGDR |= {"Sat_Alt": (28, "<i4"), "HP_Sat": (32, "<i4"), "Att_Wvf": (76, "u1")}
_MGDR |= {"Wet_Corr": (122, "<i2"), "Wet_H_Rad": (128, "<i2"), "Iono_Cor": (130, "<i2")}
_MGDR |= {"Iono_Dor": (132, "<i2"), "SWH_K": (136, "<u2"), "SSB_Corr_K1": (149, "<i2")}
_MGDR |= {"H_MSS": (172, "<i4"), "Wind_Sp": (189, "u1"), "ALTON": (198, "i1")}
_MGDR |= {"Instr_State": (199, "u1"), "Alt_Bad_1": (212, "u1"), "Geo_Bad_1": (223, "u1")}
_MGDR |= {"Lat_Tra": (20, "<i4"), "Lon_Tra": (24, "<i4"), "CG_Range_Corr": (109, "i1")}


def mgdr_records(data):
    """The records within a bytearray of an MGDR pass, by the handbook's offsets. They are writable."""
    offsets, formats = zip(*_MGDR.values(), strict=True)
    layout = {"names": list(_MGDR), "formats": formats, "offsets": offsets, "itemsize": 228}
    return np.frombuffer(data, np.dtype(layout), offset=33 * 228)
