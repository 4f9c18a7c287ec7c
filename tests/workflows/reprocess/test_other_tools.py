"""The outputs in the tools that people use, none of which we wrote."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from running import NETCDF_RESULTS, command


def tool(name, *arguments, cwd=None):
    found = shutil.which(name, path=Path(sys.executable).parent) or shutil.which(name)
    words = [found or pytest.skip(f"no {name}"), *map(str, arguments)]
    done = subprocess.run(words, capture_output=True, text=True, timeout=300, cwd=cwd)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_the_cf_checker_finds_no_error(gulf_stream, tmp_path):
    for name in NETCDF_RESULTS:
        report = tmp_path / f"{name}.json"
        options = ("--test", "cf:1.8", "--criteria", "lenient", "--format", "json", "-o", report)
        tool("compliance-checker", *options, gulf_stream / "out" / f"{name}.nc")
        found = json.loads(report.read_text())["cf:1.8"]
        assert found["possible_points"] > 20 and found["high_count"] == 0, name


def test_ncdump_reads_every_file(jason3_run):
    for path in [*jason3_run.glob("*.nc"), *jason3_run.glob("woce/*")]:
        assert ":format_version = 2 ;" in tool("ncdump", "-h", path)


@pytest.mark.parametrize("name", ["ssh05d.nc", "ssh10d.nc"])
def test_cdo_nco_and_gmt_see_the_same_sea_level(jason3_run, tmp_path, name):
    path = jason3_run / name
    with xr.open_dataset(path) as maps:
        level = maps.sea_level.load()
    mean_m = level.weighted(np.cos(np.radians(level.latitude))).mean(("latitude", "longitude"))

    assert "lonlat" in tool("cdo", "sinfo", path)
    table = tool("cdo", "-s", "outputtab,nohead,date,value", "-fldmean", "-selname,sea_level", path)
    dates, values = np.array(table.split()).reshape(-1, 2).T
    assert dates.tolist() == level.time.dt.strftime("%Y-%m-%d").values.tolist()
    np.testing.assert_allclose(values.astype(float), mean_m, atol=1e-5)

    tool("ncwa", "-a", "latitude,longitude", "-v", "sea_level", path, tmp_path / "mean.nc")
    with xr.open_dataset(tmp_path / "mean.nc") as averaged:
        np.testing.assert_allclose(
            averaged.sea_level, level.mean(("latitude", "longitude")), atol=1e-3
        )

    info = tool("gmt", "grdinfo", "-C", "-M", f"{path}?sea_level[1]", cwd=tmp_path).split()
    extent_and_range = [0, 360, -90, 90, level[1].min(), level[1].max()]
    np.testing.assert_allclose(np.array(info[1:7], float), extent_and_range, atol=1e-6)


def test_a_run_opens_while_h5py_holds_its_files(gulf_stream):
    """With HDF5's own locking, which the command line and these tests turn off."""
    script = """
import sys, h5py, hpcalt
held = [h5py.File(f"{sys.argv[1]}/alongtrack.nc"), h5py.File(f"{sys.argv[1]}/ssh10d.nc", locking=False)]
print(hpcalt.extract(sys.argv[1]).sla.shape == held[0]["sla"].shape)
print(hpcalt.extract(sys.argv[1], "ssh10d").sea_level.shape == held[1]["sea_level"].shape)
"""
    done = command(gulf_stream / "out", program=("-c", script), env={"HDF5_USE_FILE_LOCKING": ""})
    assert done.stdout.split() == ["True", "True"]
