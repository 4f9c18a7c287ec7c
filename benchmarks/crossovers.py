"""Crossovers of the real Jason-3 cycle, from positions and heights to differences."""

import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.spatial import cKDTree

import hpcalt
from benchmarks.harness import Inputs, MissingPeerError, Row, require, timed
from hpcalt.records import Array
from hpcalt.science.crossovers.finder import Track, find_crossings

_GAP_KM = 20


def _own(latitude: Array, longitude: Array, height_m: Array, serial: Array) -> Array:
    east = (np.diff(longitude) + 180) % 360 - 180
    step_km = 111.195 * np.hypot(np.diff(latitude), east * np.cos(np.radians(latitude[1:])))
    found = find_crossings(
        Track(latitude, longitude, (step_km <= _GAP_KM) & (np.diff(serial) == 0))
    )
    difference_m = found.on_first(height_m) - found.on_second(height_m)
    return np.column_stack([found.longitude, found.latitude, difference_m])


def _gmt(latitude: Array, longitude: Array, height_m: Array, serial: Array) -> tuple[Array, float]:
    with tempfile.TemporaryDirectory() as folder:

        def gmt(*words: str) -> str:
            environment = os.environ | {"X2SYS_HOME": folder}
            done = subprocess.run(
                ["gmt", *words], cwd=folder, env=environment, capture_output=True, text=True
            )
            require(done.returncode == 0, done.stderr)
            return done.stdout

        # Binary tracks, so that GMT is not held up by parsing text.
        columns = "".join(f"{name} d N 0 1 0 %.6f\n" for name in ("lon", "lat", "z"))
        Path(folder, "pass.fmt").write_text(f"#BINARY\n#GEO\n{columns}")
        names = []
        for number in np.unique(serial):
            names.append(f"p{number}.bin")
            rows = np.column_stack([longitude, latitude, height_m])[serial == number]
            rows.tofile(Path(folder, names[-1]))
        gmt("x2sys_init", "J3", "-Dpass.fmt", "-Ebin", "-Gg", "-Ndk", f"-Wd{_GAP_KM}", "-Rg", "-F")
        began_s = os.times().children_user
        text = gmt("x2sys_cross", *names, "-TJ3", "-Qe", "-Il", "-D")
        seconds = os.times().children_user - began_s  # without its time in the file system
    lines = [line for line in text.splitlines() if line[0] not in "#>"]
    return np.loadtxt(lines, usecols=(0, 1, -2)), seconds


def crossovers(inputs: Inputs) -> Iterator[Row]:
    files = inputs.real("jason3-global-cycle")
    if not shutil.which("gmt"):
        raise MissingPeerError("gmt is not installed")
    records = xr.concat([hpcalt.read(path) for path in files], "record")
    records = records.isel(record=(records.flags == 0).values)
    serial = (records.cycle * 1000 + records.pass_number).values
    columns = (records.latitude.values, records.longitude.values, records.sla.values, serial)
    own, own_s = timed(lambda: _own(*columns))
    peer, peer_s = _gmt(*columns)
    # Three passes are in the files twice, and GMT also lists where each lies on its own repeat.
    scale = (100, 100, 1000)  # a hundredth of a degree, and a millimetre
    peer[:, 0] %= 360
    same = cKDTree(peer * scale).query(own * scale, p=np.inf)[0] < 1
    require(same.mean() > 0.98, f"GMT has only {same.sum()} of {len(own)}")
    agreement = f"GMT has {same.sum():,} of them, to 1 mm, among its {len(peer):,}"
    yield Row(f"{len(own):,} crossovers", "GMT x2sys_cross", own_s, peer_s, 1000, agreement)
