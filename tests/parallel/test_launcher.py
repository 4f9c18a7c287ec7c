"""What a process makes of the variables that launchers and shells leave it."""

import os
import pty
import subprocess

import pytest

from hpcalt.parallel import launcher

STEP = {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0", "PMIX_RANK": "0"}
SHELL = STEP | {"SLURM_PTY_PORT": "4000"}


@pytest.mark.parametrize(
    ("variables", "size"),
    [
        ({}, None),
        (STEP, 4),
        (SHELL, None),
        (SHELL | {"PMI_SIZE": "4", "PMI_RANK": "0"}, None),
        (SHELL | {"OMPI_COMM_WORLD_SIZE": "2", "OMPI_COMM_WORLD_RANK": "0"}, 2),
        (SHELL | {"PMI_SIZE": "3", "PMI_RANK": "0", "MPI_LOCALRANKID": "0"}, 3),
        (SHELL | {"SLURM_TASK_PID": "self"}, 4),
        (SHELL | {"SLURM_PROCID": "1"}, 4),
    ],
)
def test_a_plain_command_in_a_slurm_shell_runs_alone(monkeypatch, variables, size):
    own = {name: value.replace("self", str(os.getpid())) for name, value in variables.items()}
    monkeypatch.setattr(os, "environ", own)
    assert launcher.under_launcher() == bool(size)
    assert (launcher.launched_size() or [None])[-1] == size


@pytest.mark.skipif(not os.path.isdir("/proc/self/fd"), reason="no /proc")  # noqa: PTH112
@pytest.mark.parametrize("terminal", [True, False])
def test_a_script_that_srun_starts_from_such_a_shell_is_launched(monkeypatch, terminal):
    ends = pty.openpty() if terminal else os.pipe()[::-1]
    with subprocess.Popen(["cat"], stdin=ends[1], stderr=subprocess.DEVNULL) as task:
        monkeypatch.setattr(os, "environ", SHELL | {"SLURM_TASK_PID": str(task.pid)})
        launched = launcher.under_launcher()
        task.kill()
    for end in ends:
        os.close(end)
    assert launched != terminal


def test_every_kind_of_blas_is_held_to_one_thread(monkeypatch):
    monkeypatch.setattr(os, "environ", {"VECLIB_MAXIMUM_THREADS": "8"})
    launcher.prepare_environment()
    names = ("VECLIB_MAXIMUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
    assert [os.environ[name] for name in names] == ["1"] * 3
