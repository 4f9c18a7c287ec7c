"""Run hpcalt from a test: in this process, as a command, or on real MPI ranks."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import forked
import netCDF4
import numpy as np
import pytest

TIME_LIMIT_S = 300
HPCALT = ("-m", "hpcalt")
FAULTS = str(Path(__file__).with_name("faults.py"))
NETCDF_RESULTS = ("alongtrack", "crossovers", "orbit_error", "editing", "ssh05d", "ssh10d")
OPEN_MPI = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
}


def reprocess(inputs, out, *overrides, config=None):
    """Reprocess in this process, without the report unless it is asked for. Returns `out`."""
    from hpcalt.config import load_config
    from hpcalt.parallel.job import job
    from hpcalt.reporting import write_report
    from hpcalt.workflows.reprocess.run import run_reprocessing

    inputs = [inputs] if isinstance(inputs, str | Path) else list(inputs)
    with job() as team:
        settings = load_config(config or {}, inputs, out, ("report.enabled=false", *overrides))
        run_reprocessing(team, settings, write_report)
    return Path(out)


def summary(run):
    return json.loads((Path(run) / "summary.json").read_text())


def start(*arguments, ranks=0, cwd=None, env=None, program=HPCALT):
    """Start `python -m hpcalt ...`, under mpirun if `ranks` is given."""
    command = [sys.executable, *program, *map(str, arguments)]
    if ranks:
        beside = shutil.which("mpirun", path=Path(sys.executable).parent)
        launcher = beside or shutil.which("mpirun") or pytest.skip("no mpirun")
        command = [launcher, "-n", str(ranks), *command]
    return subprocess.Popen(
        command,
        cwd=cwd,
        env=os.environ | OPEN_MPI | (env or {}),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )


def finish(process, limit_s=TIME_LIMIT_S):
    """Wait for a started command, and end it if it hangs."""
    try:
        out, err = process.communicate(timeout=limit_s)
    except subprocess.TimeoutExpired:
        process.terminate()  # mpirun takes its ranks with it
        try:
            process.wait(10)
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGKILL)
        pytest.fail(f"{process.args} took over {limit_s} s:\n{process.communicate()[1]}")
    return subprocess.CompletedProcess(process.args, process.returncode, out, err)


def command(*arguments, status=0, **options):
    """Run a command to its end and check its exit status, unless `status` is None.

    It gets a new interpreter if it has `ranks`, an `env` (even an empty one) or another `program`.
    """
    program = options.get("program", HPCALT)
    if (program[0] != FAULTS and program != HPCALT) or options.get("ranks") or "env" in options:
        result = finish(start(*arguments, **options))
    else:
        result = forked.run([*program, *map(str, arguments)], options.get("cwd"), TIME_LIMIT_S)
    assert status is None or result.returncode == status, result.stdout + result.stderr
    return result


def assert_same_results(one, other, names=NETCDF_RESULTS):
    """Every stored value of two runs is the same, bit for bit."""
    for name in names:
        with netCDF4.Dataset(one / f"{name}.nc") as a, netCDF4.Dataset(other / f"{name}.nc") as b:
            a.set_auto_maskandscale(False)
            b.set_auto_maskandscale(False)
            assert set(a.variables) == set(b.variables)
            for key in a.variables:
                x, y = a[key][...], b[key][...]
                # Comparing the bytes is ten times as quick, but says nothing of what differs.
                if (x.dtype, x.shape) != (y.dtype, y.shape) or x.tobytes() != y.tobytes():
                    np.testing.assert_array_equal(x, y, f"{name}.nc: {key}", strict=True)


def assert_same_woce_files(one, other):
    """Two runs have the same WOCE files, with the same values."""
    names = sorted(path.stem for path in (one / "woce").iterdir())
    assert names and names == sorted(path.stem for path in (other / "woce").iterdir())
    assert_same_results(one / "woce", other / "woce", names)


def job_of(simulation, out, *overrides):
    """The arguments that reprocess a simulation into `out`, without the report."""
    options = [word for item in ("report.enabled=false", *overrides) for word in ("--set", item)]
    return ["reprocess", simulation / "hpcalt.toml", "-o", out, *options]


def with_fault(action, target, call=1, rank=-1):
    """The `program` that runs hpcalt with a fault; see faults.py."""
    return (FAULTS, action, target, str(call), str(rank))


def wait_for(condition, limit_s=TIME_LIMIT_S):
    deadline = time.monotonic() + limit_s
    while not condition():
        assert time.monotonic() < deadline, f"waited {limit_s} s in vain"
        time.sleep(0.02)
