"""What must hold under every MPI. CI runs this file under Open MPI, and again under MPICH."""

import os

from running import assert_same_results, command, finish, job_of, start, wait_for, with_fault

READING = ("ingest.pass_files:PassFiles._read", 10)


def test_this_is_the_mpi_that_was_meant():
    script = "from hpcalt.parallel.mpi import library_name; print(library_name())"
    names = command(ranks=2, program=("-c", script)).stdout
    assert names.count(os.environ.get("HPCALT_TEST_MPI", "MPI")) == 2


def test_a_job_stops_on_a_file_and_then_ends_with_the_results_of_one_rank(gulf_stream, tmp_path):
    resume, stop, out = tmp_path / "resume", tmp_path / "stop", tmp_path / "out"
    env = {"RESUME_FILE": resume, "HPCALT_STOP_FILE": stop}
    program = with_fault("hold", *READING, rank=1)
    job = start(*job_of(gulf_stream, out), ranks=2, program=program, env=env)
    wait_for(lambda: resume.with_suffix(".held").exists() or job.poll() is not None)
    stop.touch()
    result = finish(job, 60)
    assert result.returncode == 75 and result.stderr.count(f"stopped by the file {stop}") == 1
    assert "on 3 ranks" in command(*job_of(gulf_stream, out), ranks=3).stderr
    assert_same_results(out, gulf_stream / "out")


def test_a_failing_rank_is_heard_and_ends_the_job(gulf_stream, tmp_path):
    program = with_fault("raise", *READING, rank=1)
    result = finish(start(*job_of(gulf_stream, tmp_path), ranks=2, program=program), 90)
    assert result.returncode == 1 and "rank 1 of 2 failed" in result.stderr
    assert result.stderr.count("ZeroDivisionError: an injected fault") == 1
    assert result.stderr.count("Traceback") == 1


def test_a_rank_that_cannot_start_mpi_is_heard_and_ends_the_job(tmp_path):
    script = """
import sys
from hpcalt.cli import main
from hpcalt.parallel.launcher import launched_rank
if launched_rank() == 1:
    sys.modules["mpi4py"] = None
main()
"""
    result = finish(start("reprocess", "-i", tmp_path, ranks=2, program=("-c", script)), 60)
    assert result.returncode == 2
    assert "hpcalt: rank 1 on " in result.stderr and "found no MPI library" in result.stderr


def test_a_wrong_option_is_named_once():
    result = finish(start("reprocess", "--fource", ranks=2), 60)
    assert result.returncode == 2 and result.stderr.count("--fource") == 1
