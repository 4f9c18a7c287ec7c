"""Fixtures for all tests. Shared runs are made once; tests must not change them."""

import fcntl
import os
import shutil
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from hpcalt.parallel.launcher import prepare_environment

# Each takes long, so they go first and no worker is left alone with one at the end.
SLOW_FILES = (
    *("test_failures", "test_launches", "test_docs", "test_real_data", "test_mss_command"),
    *("test_merge", "test_offsets", "test_report_commands", "test_reuse", "test_simulated_mission"),
)

prepare_environment()
# Or else each of the hundreds of processes that the tests start would compile hpcalt's source.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="count a skipped test as failed")


def pytest_collection_modifyitems(config, items):
    # These run in a job of their own, which tests/parallel/test_launches.py starts.
    if not config.getoption("--only-mpi"):
        items[:] = [item for item in items if not item.get_closest_marker("mpi")]
    items.sort(key=lambda item: item.path.stem not in SLOW_FILES)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and item.config.getoption("--no-skips"):
        report.outcome, report.longrepr = "failed", f"skipped: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def real_data():
    """The folder of real altimetry."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("HPCALT_TEST_DATA", default)).resolve()
    if not (folder / "jason3-global-cycle").is_dir():
        pytest.skip("no real altimetry: set HPCALT_TEST_DATA")
    return folder


@pytest.fixture(scope="session")
def built_once(tmp_path_factory):
    """`built_once(name, build)` gives a folder that `build(folder)` has filled, once for all workers."""
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base

    def folder_of(name, build):
        folder, done = shared / f"shared-{name}", shared / f"{name}.done"
        with (shared / f"{name}.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not done.exists():
                shutil.rmtree(folder, ignore_errors=True)
                folder.mkdir()
                build(folder)
                done.touch()
        return folder

    return folder_of


def simulated_run(folder, **scenario):
    """Simulate a mission into data/, and reprocess it into out/."""
    from running import reprocess

    from hpcalt.simulate import Scenario, simulate_mission

    simulate_mission(folder, Scenario(**scenario))
    reprocess((), folder / "out", config=folder / "hpcalt.toml")


@pytest.fixture(scope="session")
def regional(real_data, built_once):
    """The regional JA3_* and SRL_* files, unpacked."""

    def unpack(folder):
        for archive in (real_data / "regional").glob("*.tar.xz"):
            shutil.unpack_archive(archive, folder)

    return built_once("regional", unpack)


@pytest.fixture(scope="session")
def jason3_run(real_data, built_once):
    """The real global cycle, with no time mean removed."""
    from running import reprocess

    cycle = real_data / "jason3-global-cycle"
    return built_once("jason3", lambda out: reprocess(cycle, out, "mean.remove=false"))


@pytest.fixture(scope="session")
def topex(built_once):
    """The default simulation: four global MGDR-B cycles in data/, reprocessed into out/."""
    return built_once("topex", simulated_run)


@pytest.fixture(scope="session")
def gulf_stream(built_once):
    """Twenty MGDR-B cycles of a small box, reprocessed into out/.

    They span two orbit-error windows, two blocks of cycles and two blocks of maps.
    """
    scenario = {"cycles": 20, "first_cycle": 24, "region": (296, 308, 30, 42)}
    return built_once("gulf_stream", lambda folder: simulated_run(folder, **scenario))


@pytest.fixture(scope="session")
def mgdr_pass(tmp_path_factory):
    """The bytes of one simulated, faultless TOPEX pass of cycle 18, over the open Pacific."""
    from hpcalt.simulate import Scenario, simulate_mission

    folder = tmp_path_factory.mktemp("mgdr_pass")
    simulate_mission(folder, Scenario.perfect(cycles=1, region=(225, 240, -50, -30)))
    return max((path.read_bytes() for path in sorted(folder.glob("data/*/MGB*"))), key=len)
