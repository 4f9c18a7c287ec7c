"""What stands where in a run's folder, and where other outputs keep their lock and work."""

from pathlib import Path

from hpcalt.formats.results.alongtrack_file import NAME as ALONGTRACK
from hpcalt.formats.results.crossover_files import CROSSOVERS, ORBIT_ERROR
from hpcalt.formats.results.editing_file import NAME as EDITING

BINS = "ssh05d.nc"
GAUSSIAN_MAPS = "ssh10d.nc"
SUMMARY = "summary.json"
SETTINGS = "run.toml"
WOCE = "woce"
REPORT = "report"
RESULTS = (
    *(ALONGTRACK, CROSSOVERS, ORBIT_ERROR, EDITING, BINS, GAUSSIAN_MAPS),
    *(SUMMARY, SETTINGS, WOCE, REPORT),
)

WORK = "hpcalt-work"
UNFINISHED = "unfinished.json"  # in WORK, from a job's start until it has succeeded
STOP = "stop"  # a user puts this in a work folder to stop its job


def run_lock(run: Path) -> Path:
    """The lock of a run's folder."""
    return run / WORK / "lock"


def page_lock(folder: Path) -> Path:
    """The lock of a report or comparison that stands outside a run."""
    return folder / ".lock"


def file_lock(output: Path) -> Path:
    """The lock of a job that writes a single file. It lies in that job's work folder."""
    return output.with_name(f"{output.name}.work") / "lock"
