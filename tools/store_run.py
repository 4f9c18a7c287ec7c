"""Make tests/stored/format-N.tar.xz, once, when format version N is released.

python tools/store_run.py NEW_FOLDER
"""

import json
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import numpy as np
import xarray as xr

from hpcalt.simulate import Truth
from hpcalt.version import FORMAT_VERSION

COMMANDS = (
    "simulate . --cycles 3 --region 298/304/33/38",
    "reprocess -o run --set report.enabled=false",
    "export pathfinder run -o database",
    "mss run --region 300/302/34/36 --no-maps",
    "map run -o maps --region 300/302/34/36 --start 1993-03-25 --end 1993-03-27 --set report.enabled=false",
)
KEPT = (
    "run/*.*",
    "run/woce/*",
    "database/*.*",
    "mss.nc",
    "maps/*.*",
    "truth/scenario.json",
    "pass/*",
    "*.json",
)


def main(folder: Path) -> None:
    folder.mkdir()
    for words in COMMANDS:
        subprocess.run([sys.executable, "-m", "hpcalt", *words.split()], cwd=folder, check=True)
    (folder / "pass").mkdir()
    shutil.copy(max(folder.glob("data/*/*"), key=lambda path: path.stat().st_size), folder / "pass")

    # Read without hpcalt's own readers, which the test then checks.
    words = np.fromfile(folder / "database/ssh.dat", ">i2")
    columns = len(json.loads(next(folder.glob("database/*.json")).read_text())["cycles"])
    heights_mm = words.reshape(-1, 2 + columns)[:, 2:]
    values = {
        "sla": xr.load_dataset(folder / "run/alongtrack.nc").sla.values,
        "ssh05d": xr.load_dataset(folder / "run/ssh05d.nc").sea_level.values,
        "ssh10d": xr.load_dataset(folder / "run/ssh10d.nc").sea_level.values,
        "maps": xr.load_dataset(folder / "maps/maps.nc").sla.values,
        "database": heights_mm[heights_mm != 32767] / 1000,
        "truth": Truth.load(folder).anomaly(35, [300, 302], np.datetime64("1993-04-01")),
    }
    expected = {
        name: [int(np.isfinite(array).sum()), float(np.nansum(np.abs(array), dtype=float))]
        for name, array in values.items()
    }
    (folder / "expected.json").write_text(json.dumps(expected, indent=1))
    target = Path(__file__).parents[1] / "tests" / "stored" / f"format-{FORMAT_VERSION}.tar.xz"
    with tarfile.open(target, "x:xz") as archive:
        for path in sorted({path for pattern in KEPT for path in folder.glob(pattern)}):
            archive.add(path, path.relative_to(folder))


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute())
