"""The scripts in jobs/ under a real Slurm. `make test-slurm` starts one and runs these."""

import os
import pty
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from running import OPEN_MPI, assert_same_results, assert_same_woce_files, job_of, summary, wait_for

from hpcalt.simulate import Scenario, simulate_mission

pytestmark = [pytest.mark.long, pytest.mark.timeout(1200)]
JOBS = Path(__file__).parents[2] / "jobs"


def run(*words, cwd=None, **env):
    site = {"HPCALT_VENV": sys.prefix, "HPCALT_SBATCH_OPTIONS": "--ntasks=2"}
    environment = os.environ | OPEN_MPI | site | env
    words = list(map(str, words))
    done = subprocess.run(
        words, cwd=cwd, env=environment, text=True, capture_output=True, timeout=60
    )
    assert done.returncode == 0, f"{shlex.join(words)}: {done.stderr}"
    return done.stdout


def wait_for_the_queue():
    wait_for(lambda: not run("squeue", "--noheader"), 900)


@pytest.mark.parametrize("launcher", ["mpirun", "srun --mpi=pmix"])
def test_slurm_job_is_signalled_requeued_and_finishes(topex, tmp_path, launcher):
    out = tmp_path / "out"
    arguments = job_of(topex, out)[1:]
    script = JOBS / "reprocess.sbatch"
    job = run(
        "sbatch",
        "--parsable",
        "--ntasks=2",
        script,
        *arguments,
        cwd=tmp_path,
        HPCALT_LAUNCHER=launcher,
    ).strip()
    wait_for(lambda: any(out.glob("hpcalt-work/catalogue-*")))
    run("scancel", "--batch", "--signal=USR1", job)  # as --signal=B:USR1@120 does
    wait_for_the_queue()
    log = (tmp_path / f"hpcalt-{job}.log").read_text()
    print(log)
    assert "stopped by the file" in log and "status 75; requeueing" in log
    assert not list(tmp_path.glob("*.stop")) and log.count("on 2 ranks") == 2
    assert_same_results(out, topex / "out")
    assert_same_woce_files(out, topex / "out")


def test_slurm_shell_runs_a_plain_command_alone_and_mpirun_on_its_ranks(gulf_stream, tmp_path):
    def typed(name):
        words = [sys.executable, "-m", "hpcalt", *job_of(gulf_stream, tmp_path / name)]
        return shlex.join(map(str, words))

    # Both tasks run this, but only the first has the terminal.
    session = f'[ "$SLURM_PROCID" = 1 ] || {{ {typed("plain")} && mpirun -n 2 {typed("two")}; }}'
    shell = ["srun", "--ntasks=2", "--pty", "bash", "-c", f"{session} >log 2>&1; :"]
    ends = pty.openpty()
    terminal = dict.fromkeys(("stdin", "stdout", "stderr"), ends[1])
    subprocess.run(shell, cwd=tmp_path, env=os.environ | OPEN_MPI, timeout=600, **terminal)
    for end in ends:
        os.close(end)
    print((tmp_path / "log").read_text())
    assert [summary(tmp_path / name)["ranks"] for name in ("plain", "two")] == [1, 2]


def test_slurm_chain_merges_after_its_missions(tmp_path):
    for mission, first in (("topex", 350), ("jason1", 9)):
        scenario = Scenario(
            mission=mission, first_cycle=first, cycles=12, region=(296, 308, 30, 42)
        )
        simulate_mission(tmp_path / mission, scenario)
        (tmp_path / mission / "hpcalt.toml").rename(tmp_path / mission / f"{mission}.toml")
    run(JOBS / "chain.sh", "topex/topex.toml", "jason1/jason1.toml", cwd=tmp_path)
    wait_for_the_queue()
    assert (tmp_path / "runs/merged/ssh10d.nc").exists(), [
        p.read_text() for p in tmp_path.glob("*.log")
    ]


def test_slurm_scaling_study_prints_a_row_for_each_count(gulf_stream, tmp_path):
    run(JOBS / "scaling.sh", gulf_stream / "hpcalt.toml", cwd=tmp_path, HPCALT_RANKS="1 2")
    wait_for_the_queue()
    rows = [line.split() for line in run(JOBS / "scaling.sh", cwd=tmp_path).splitlines()]
    assert [row[0] for row in rows] == ["ranks", "1", "2"]
    assert float(rows[2][-2]) == summary(tmp_path / "scaling/2")["seconds"]["total"]
