"""Jobs that are killed, stopped or short of disk lose nothing, and resume to the same results."""

import os
import shutil
import signal
import subprocess

import pytest
from running import (
    NETCDF_RESULTS,
    assert_same_results,
    assert_same_woce_files,
    command,
    finish,
    job_of,
    reprocess,
    start,
    wait_for,
    with_fault,
)

import hpcalt
from hpcalt.config import load_config, settings_text
from hpcalt.ingest.pass_files import PassFiles
from hpcalt.store.names import run_lock

# A call in the middle of each stage, in the order of the stages.
STAGES = [
    ("ingest.finding.probing:Prober.entry", 20),
    ("ingest.pass_files:PassFiles._read", 40),
    ("workflows.reprocess.adjustment.windows:Window.solve", 1),
    ("workflows.reprocess.adjustment.crossover_rows:CrossoverRows._main_columns", 1),
    ("workflows.reprocess.mean_stage:gather_points", 2),
    ("workflows.reprocess.grids_cubes:pack_counts", 1),
    ("workflows.reprocess.woce_files:woce_bytes", 3),
]


@pytest.fixture(scope="module")
def small(gulf_stream, tmp_path_factory):
    """The same input with maps of its region alone, which are far quicker to write and compare."""
    folder = tmp_path_factory.mktemp("small")
    region = "input.region=296/308/30/42"
    config = load_config(gulf_stream / "hpcalt.toml", output=folder / "out", overrides=[region])
    (folder / "hpcalt.toml").write_text(settings_text(config))
    reprocess((), folder / "out", config=folder / "hpcalt.toml")
    return folder


def assert_whole(out, undisturbed):
    """Whatever stands under a final name is what an undisturbed run writes."""
    assert_same_results(out, undisturbed, [n for n in NETCDF_RESULTS if (out / f"{n}.nc").exists()])
    maps = [path.stem for path in out.glob("woce/ssh*.nc")]
    assert_same_results(out / "woce", undisturbed / "woce", maps)


def assert_finished(out, undisturbed):
    assert_same_results(out, undisturbed)
    assert_same_woce_files(out, undisturbed)
    assert not [*out.rglob("*partial"), *out.rglob("*.growing")]


def test_a_job_killed_in_each_stage_resumes(small, tmp_path):
    # The third dies between writing a cycle and giving it its name.
    for target, call in [*STAGES[:2], ("formats.atomic:publish", 4), *STAGES[2:]]:
        program = with_fault("SIGKILL", target, call)
        command(*job_of(small, tmp_path), program=program, status=-signal.SIGKILL)
        assert_whole(tmp_path, small / "out")
    log = command(*job_of(small, tmp_path), ranks=3).stderr
    assert "20 up to date" in log and "grids: up to date" in log
    assert_finished(tmp_path, small / "out")


def test_a_job_stopped_in_each_stage_resumes_on_other_ranks(small, tmp_path):
    for k, ((target, call), ranks) in enumerate(zip(STAGES, (2, 2, 0, 0, 2, 2, 0), strict=True)):
        # The signal reaches one rank alone.
        program = with_fault(("SIGUSR1", "SIGTERM")[k % 2], target, call, max(ranks - 1, 0))
        result = command(*job_of(small, tmp_path), program=program, ranks=ranks, status=75)
        assert result.stderr.count("run the same command") == 1
        assert "does not match its record" not in result.stderr
        assert_whole(tmp_path, small / "out")
    command(*job_of(small, tmp_path))
    assert_finished(tmp_path, small / "out")


def test_a_job_killed_or_stopped_in_the_report_resumes(small, tmp_path):
    out = shutil.copytree(small / "out", tmp_path / "out")
    job = job_of(small, out, "report.enabled=true")
    for action, status in (("SIGKILL", -signal.SIGKILL), ("SIGTERM", 75)):
        program = with_fault(action, "reporting.publishing:attempt", 3)
        command(*job, program=program, status=status)
        assert not (out / "report/index.html").exists()
    command(*job)
    assert_finished(out, small / "out")
    command("report", out, "-o", tmp_path / "undisturbed")
    files = [path.relative_to(out / "report") for path in out.glob("report/*/*")]
    assert len(files) > 50
    for name in files:
        assert (out / "report" / name).read_bytes() == (
            tmp_path / "undisturbed" / name
        ).read_bytes()


def test_a_stopped_stage_keeps_its_finished_blocks(small, tmp_path, monkeypatch):
    from hpcalt.workflows.reprocess import grids_feed

    command(*job_of(small, tmp_path), program=with_fault("SIGTERM", *STAGES[5]), status=75)
    blocks, add = [], grids_feed.Feed.add
    monkeypatch.setattr(grids_feed.Feed, "add", lambda *a: (blocks.append(a[1]), add(*a)))
    reprocess((), tmp_path, config=small / "hpcalt.toml")
    assert len(blocks) == 1  # of two
    assert_finished(tmp_path, small / "out")


def test_mpirun_passes_a_stop_on(small, tmp_path):
    resume, out = tmp_path / "resume", tmp_path / "out"
    program = with_fault("hold", *STAGES[1], rank=0)
    job = start(*job_of(small, out), ranks=2, program=program, env={"RESUME_FILE": resume})
    wait_for(resume.with_suffix(".held").exists)
    job.send_signal(signal.SIGUSR1)
    assert finish(job, 30).returncode == 75


@pytest.mark.parametrize(("action", "stage", "rank"), [("raise", 5, 0), ("SIGKILL", 4, 1)])
def test_one_failed_rank_ends_the_job(small, tmp_path, action, stage, rank):
    program = with_fault(action, *STAGES[stage], rank)
    result = finish(start(*job_of(small, tmp_path), ranks=3, program=program), 90)
    assert result.returncode not in (0, 75)
    if action == "raise":
        assert result.returncode == 1
        assert result.stderr.count("ZeroDivisionError: an injected fault") == 1
        assert result.stderr.count("Traceback") == 1
        assert f"rank {rank} of 3 failed" in result.stderr
    assert_whole(tmp_path, small / "out")
    reprocess((), tmp_path, config=small / "hpcalt.toml")
    assert_finished(tmp_path, small / "out")


def test_an_error_on_all_ranks_is_reported_once(small, tmp_path):
    program = with_fault("raise", *STAGES[5])
    result = command(*job_of(small, tmp_path), ranks=3, program=program, status=1)
    assert result.stderr.count("ZeroDivisionError: an injected fault") == 1


@pytest.fixture
def small_disk(tmp_path):
    """A file system of its own, in a private mount namespace, and a way to set its size."""
    mount_point = tmp_path / "disk"
    mount_point.mkdir()
    script = """set -e; mount -t tmpfs tmpfs "$0"; echo
        while read -r size; do mount --options-mode ignore -o "remount,size=$size" "$0"; echo; done"""
    if not shutil.which("unshare"):
        pytest.skip("no unshare")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(["unshare", "-rm", "sh", "-c", script, mount_point], **pipes) as holder:
        if not holder.stdout.readline():
            pytest.skip("no mount namespace")

        def resize(size):
            print(size, file=holder.stdin, flush=True)
            assert holder.stdout.readline(), "the disk could not be resized"

        yield tmp_path / f"/proc/{holder.pid}/root{mount_point}", resize


def test_a_full_disk_loses_nothing(gulf_stream, small_disk):
    disk, resize = small_disk
    out, undisturbed = disk / "out", gulf_stream / "out"
    sizes = {path: path.stat().st_size for path in undisturbed.rglob("*") if path.is_file()}
    work, maps = (
        sum(s for p, s in sizes.items() if p.parent.name == n) for n in ("hpcalt-work", "woce")
    )
    before_woce = sum(sizes.values()) - maps
    for size, ranks, place in (
        (work // 2, 2, "cycle-"),
        (before_woce - 10**7, 2, "ssh05d"),
        (before_woce + maps // 2, 0, "woce"),
    ):
        resize(size)
        result = command(*job_of(gulf_stream, out), ranks=ranks, status=1)
        assert result.stderr.count("the disk or quota is full") == 1 and place in result.stderr
        assert "Traceback" not in result.stderr
        assert_whole(out, undisturbed)
    resize(2 * sum(sizes.values()))
    command(*job_of(gulf_stream, out))
    assert_finished(out, undisturbed)

    # New maps that do not fit leave the earlier ones as they were.
    resize(shutil.disk_usage(disk).used + 10**6)
    command(*job_of(gulf_stream, out, "grids.gaussian.width_days=4"), status=1)
    assert_finished(out, undisturbed)


def test_two_jobs_cannot_share_a_folder(small, tmp_path):
    resume, out = tmp_path / "resume", tmp_path / "out"
    program = with_fault("hold", *STAGES[1])
    first = start(*job_of(small, out), program=program, env={"RESUME_FILE": resume})
    try:
        wait_for(resume.with_suffix(".held").exists)
        with pytest.raises(hpcalt.InputError, match=f"another hpcalt job.*process {first.pid}"):
            hpcalt.reprocess(
                {"input": {"paths": [small]}, "output": {"directory": out}}, force=True
            )
    finally:
        resume.touch()
    assert finish(first).returncode == 0
    assert_finished(out, small / "out")


def test_a_job_whose_lock_is_taken_over_leaves_no_results(small, tmp_path, monkeypatch):
    read = PassFiles._read

    def taken_over(*arguments):
        run_lock(tmp_path).write_text('{"job": "another"}')
        return read(*arguments)

    monkeypatch.setattr(PassFiles, "_read", taken_over)
    with pytest.raises(hpcalt.HpcaltError, match="lost its lock"):
        reprocess((), tmp_path, config=small / "hpcalt.toml")
    assert not [*tmp_path.glob("*.nc"), *tmp_path.rglob("cycle-*")]


def test_results_with_zeroed_bytes_are_made_again(small, tmp_path):
    out = shutil.copytree(small / "out", tmp_path / "out")
    for path in (*out.glob("*.nc"), min(out.glob("woce/ssh*.nc"))):
        status = path.stat()
        with path.open("r+b") as file:
            file.seek(status.st_size // 2)
            file.write(bytes(status.st_size // 5))
        os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    reprocess((), out, config=small / "hpcalt.toml")
    assert_finished(out, small / "out")
