"""Real launches: any number of ranks gives the same results, and cluster traps are caught."""

import os
import shutil
import sys
from pathlib import Path

import h5py
import pytest
from running import (
    assert_same_results,
    assert_same_woce_files,
    command,
    job_of,
    reprocess,
    summary,
)

import hpcalt
from hpcalt.simulate import Scenario, simulate_mission


def test_the_collectives_on_five_ranks(request):
    strict = ["--no-skips"] * request.config.getoption("--no-skips")
    tests = Path(__file__).with_name("test_collectives.py")
    options = ("--only-mpi", "-x", "-q", "-p", "no:cacheprovider", "--timeout", 120, *strict)
    result = command(*options, tests, ranks=5, program=("-m", "pytest"))
    assert result.stdout.count(" passed") == 5


# Three ranks with parallel HDF5 are tried in test_any_mpi.py, and two by the test of the compiling.
@pytest.mark.parametrize(("ranks", "parallel"), [(1, True), (2, False), (3, False), (7, True)])
def test_results_are_the_same_on_any_ranks(gulf_stream, tmp_path, ranks, parallel):
    if parallel and not h5py.get_config().mpi:
        pytest.skip("h5py lacks the mpio driver")
    setting = f"output.parallel_hdf5={str(parallel).lower()}"
    log = command(*job_of(gulf_stream, tmp_path, setting), ranks=ranks).stderr
    assert ("parallel HDF5 (mpio)" if parallel else "serial HDF5") in log
    assert_same_results(tmp_path, gulf_stream / "out")
    assert_same_woce_files(tmp_path, gulf_stream / "out")
    assert summary(tmp_path)["records"] == summary(gulf_stream / "out")["records"]


@pytest.mark.parametrize(("format", "parallel"), [("mgdr", "false"), ("pathfinder", "true")])
def test_more_ranks_than_revolutions_and_rows(tmp_path, format, parallel):
    # Three rows, so that bands are thinner than the halo; the box lies across the 0° seam.
    simulate_mission(tmp_path, Scenario(format=format, cycles=20, region=(-2, 2, -31, -28)))
    alone = reprocess((), tmp_path / "alone", config=tmp_path / "hpcalt.toml")
    command(*job_of(tmp_path, tmp_path / "many", f"output.parallel_hdf5={parallel}"), ranks=11)
    assert_same_results(tmp_path / "many", alone)


def test_little_memory_gives_the_same_results(topex, tmp_path):
    assert_same_results(
        reprocess((), tmp_path, "run.memory_mb=600", config=topex / "hpcalt.toml"), topex / "out"
    )
    with pytest.raises(
        hpcalt.InputError, match=r"run\.memory_mb is 300; raise it, or use more ranks"
    ):
        reprocess(
            (), tmp_path, "run.memory_mb=300", "grids.min_depth_m=1", config=topex / "hpcalt.toml"
        )


def test_the_api_works_on_a_communicator_of_the_callers(gulf_stream, tmp_path):
    script = """
import sys, hpcalt
from mpi4py import MPI
group = MPI.COMM_WORLD.rank // 2
config = {"input": {"paths": sys.argv[1]}, "output": {"directory": f"{sys.argv[2]}/{group}"},
          "corrections": {"poseidon_bias_m": -0.03}, "report": {"enabled": False}}
assert hpcalt.reprocess(config, MPI.COMM_WORLD.Split(group)).sea_level.count() > 0
"""
    command(gulf_stream / "data", tmp_path, ranks=3, program=("-c", script))
    for group, ranks in enumerate((2, 1)):
        assert summary(tmp_path / str(group))["ranks"] == ranks
        assert_same_results(tmp_path / str(group), gulf_stream / "out")


def test_a_launcher_of_another_mpi_is_refused(gulf_stream, tmp_path):
    # What MPICH's launcher tells the processes of an Open MPI build.
    foreign = {"PMI_SIZE": "4", "PMI_RANK": "0"}
    result = command(*job_of(gulf_stream, tmp_path), env=foreign, status=2)
    assert "started 4 processes (PMI_SIZE), but each is alone" in result.stderr
    assert not any(tmp_path.iterdir())


COUNTING_COMPILES = """
import os
from hpcalt.cli import main
from hpcalt.kernel_cache import _Entries
from hpcalt.parallel.launcher import launched_rank
save = _Entries.save
_Entries.save = lambda *given: os.write(1, b"%d " % launched_rank()) and save(*given)
main()
"""


def test_ranks_share_the_compiling_beside_a_read_only_install(gulf_stream, tmp_path):
    install = tmp_path / "site" / "hpcalt"
    shutil.copytree(
        Path(hpcalt.__file__).parent, install, ignore=shutil.ignore_patterns("__pycache__")
    )
    for package in install.rglob("__init__.py"):
        package.with_name("__pycache__").touch()  # keeps even root from making that folder
    before = sorted(install.rglob("*"))
    env = {"PYTHONPATH": install.parent, "XDG_CACHE_HOME": tmp_path / "home"}
    options = {"ranks": 2, "env": env, "cwd": tmp_path, "program": ("-c", COUNTING_COMPILES)}
    compiled_by = command(*job_of(gulf_stream, tmp_path / "cold"), **options).stdout.split()
    cached = {path: path.stat().st_mtime_ns for path in (tmp_path / "home").rglob("*.nbc")}
    command(*job_of(gulf_stream, tmp_path / "warm"), env=env, cwd=tmp_path)
    # Only a small kernel that two others call may be compiled twice.
    assert len(cached) <= len(compiled_by) < 1.15 * len(cached)
    assert min(map(compiled_by.count, "01")) > len(cached) / 5
    assert len(cached) > 10 and sorted(install.rglob("*")) == before
    assert cached == {path: path.stat().st_mtime_ns for path in (tmp_path / "home").rglob("*.nbc")}
    for name in ("cold", "warm"):
        assert_same_results(tmp_path / name, gulf_stream / "out")


def test_the_doctor_tries_a_parallel_write(tmp_path):
    report = command("doctor", tmp_path, env={"OPENBLAS_NUM_THREADS": "8"}).stdout
    assert "2 ranks see each other" in report and "FAIL" not in report
    assert (
        "wrote one file with parallel HDF5" if h5py.get_config().mpi else "h5py is serial"
    ) in report
    assert not any(tmp_path.iterdir())


def test_the_doctor_names_a_wrong_launcher_and_a_wrong_folder(tmp_path):
    launcher = tmp_path / "mpirun"
    launcher.write_text('#!/bin/sh\nshift 2\nPMI_SIZE=2 PMI_RANK=0 exec "$@"\n')
    launcher.chmod(0o755)
    result = command("doctor", tmp_path, env={"PATH": f"{tmp_path}:{os.environ['PATH']}"}, status=1)
    assert "each is alone" in result.stdout and "Use the mpirun of that library" in result.stdout
    assert "choose another output folder" in command("doctor", launcher / "out", status=None).stdout


def test_help_loads_no_heavy_library_and_no_mpi():
    script = "import sys, hpcalt.cli as c; c.hpcalt(['--help'], standalone_mode=False); print(*sys.modules)"
    loaded = command(program=("-c", script)).stdout.split()
    assert "reprocess" in loaded and not {"numpy", "mpi4py", "pydantic"} & set(loaded)


def test_imports_point_down():
    linter = shutil.which("lint-imports", path=Path(sys.executable).parent)
    report = command("--no-cache", program=(linter,), cwd=Path(__file__).parents[2]).stdout
    assert "0 broken" in report
