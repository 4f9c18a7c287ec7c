"""Record which kernels some typical jobs call, and in what order. See hpcalt/kernel_sharing.py."""

import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

from hpcalt.kernel_sharing import ORDER_FILE, parse

BOX = "--region 296/308/30/42"
SIMULATIONS = (
    f"simulate mgdr --cycles 4 {BOX}",
    f"simulate netcdf --cycles 4 --mission jason3 {BOX}",
    f"simulate database --cycles 4 --format pathfinder {BOX}",
)
JOBS = (
    "reprocess netcdf/hpcalt.toml",
    "reprocess mgdr/hpcalt.toml",
    "reprocess database/hpcalt.toml",
    f"map mgdr/out -o maps {BOX} --start 1993-03-20 --end 1993-03-23 --withhold 0.1",
    "mss mgdr/out -o mss.nc --region 300/302/34/36",
)
RECORDING = """
from hpcalt.cli import main
try:
    main()
finally:
    from hpcalt.kernel_sharing import needed
    open("needed.txt", "w").write("\\n".join(needed))
"""


def kernels_of(job: str, folder: str) -> list[str]:
    subprocess.run([sys.executable, "-c", RECORDING, *shlex.split(job)], cwd=folder, check=True)
    return list(filter(can_be_read_back, Path(folder, "needed.txt").read_text().splitlines()))


def can_be_read_back(line: str) -> bool:
    """Records and named tuples print in a way that cannot be evaluated."""
    try:
        return line.endswith(repr(parse(line)[1]))
    except (SyntaxError, NameError, TypeError, AttributeError):
        return False


if __name__ == "__main__":
    lines = ["# Written by `make kernel-order`."]
    with tempfile.TemporaryDirectory() as scratch:
        for simulation in SIMULATIONS:
            kernels_of(simulation, scratch)
        for job in JOBS:
            lines += [f"# hpcalt {job}", *kernels_of(job, scratch)]
    ORDER_FILE.write_text("\n".join(lines) + "\n", encoding="utf-8")
