"""A job across two test hosts. `make test-two-hosts` makes them and runs these."""

import os
from pathlib import Path

import pytest
from running import (
    assert_same_results,
    assert_same_woce_files,
    command,
    finish,
    job_of,
    start,
    wait_for,
    with_fault,
)

pytestmark = pytest.mark.long
READING = ("ingest.pass_files:PassFiles._read", 10)


def bytes_received():
    cable = os.environ["HPCALT_TEST_CABLE"]
    return int(Path(f"/sys/class/net/{cable}/statistics/rx_bytes").read_text())


def test_two_hosts_have_two_ranks_each():
    script = "import os; os.write(1, f'{os.uname().nodename} '.encode())"
    names = command(ranks=4, program=("-c", script)).stdout.split()
    assert sorted(names) == ["host1", "host1", "host2", "host2"]


@pytest.mark.parametrize("parallel", ["true", "false"])
def test_two_hosts_stop_and_then_give_the_results_of_one_rank(gulf_stream, tmp_path, parallel):
    resume, stop, out = tmp_path / "resume", tmp_path / "stop", tmp_path / "out"
    arguments = job_of(gulf_stream, out, f"output.parallel_hdf5={parallel}")
    env = {"RESUME_FILE": resume, "HPCALT_STOP_FILE": stop}
    job = start(*arguments, ranks=4, program=with_fault("hold", *READING, rank=0), env=env)
    wait_for(lambda: resume.with_suffix(".held").exists() or job.poll() is not None)
    stop.touch()
    assert finish(job, 90).returncode == 75

    before = bytes_received()
    print(command(*arguments, ranks=4).stderr, f"{bytes_received() - before:,} bytes came by cable")
    assert bytes_received() - before > 200_000
    assert_same_results(out, gulf_stream / "out")
    assert_same_woce_files(out, gulf_stream / "out")


def test_two_hosts_end_when_a_rank_on_the_far_one_fails(gulf_stream, tmp_path):
    program = with_fault("raise", *READING, rank=3)
    result = finish(start(*job_of(gulf_stream, tmp_path), ranks=4, program=program), 120)
    assert result.returncode == 1 and "rank 3 of 4 failed" in result.stderr
