"""Work and results are reused only if they prove to be whole, and to belong together."""

import os
import shutil
import signal

import h5py
import numpy as np
import pytest

from hpcalt.config import load_config
from hpcalt.errors import StoppedError
from hpcalt.formats.netcdf_output import counter, define
from hpcalt.parallel.stopping import catching_signals
from hpcalt.parallel.team import Team
from hpcalt.store import checksums
from hpcalt.store.folder import claimed
from hpcalt.store.run_record import read_settings, write_run_record
from hpcalt.store.shared_files import SharedFiles

TABLE = np.arange(1, 40_001, dtype=np.int32).reshape(4, -1)
AXIS = np.arange(10_000, dtype=np.int32) + 7


def define_table(path):
    variables = {
        "point": counter("i4", ("point",), "an axis", AXIS),
        "table": counter("i4", ("cycle", "point"), "filled by cycle"),
    }
    define(path, {"cycle": 4, "point": 10_000}, variables, {"title": "a growing file"})


def fill(run, stop_after=None, before_stop=lambda: None):
    """Fill table.nc, or go on filling it. Returns the cycles that this call has written."""
    written = []
    with catching_signals(), claimed(Team(), run, ()) as folder:
        shared = SharedFiles(folder, "digest", {"table.nc": define_table}, False)
        for block in shared.blocks("table", [1, 2, 3, 4]):
            shared.write("table.nc", "table", (block.start, 0), TABLE[block])
            written += block
            if block.stop == stop_after:
                before_stop()
                signal.raise_signal(signal.SIGUSR1)
        shared.finish()
    with h5py.File(run / "table.nc") as file:
        np.testing.assert_array_equal(file["table"], TABLE)
        np.testing.assert_array_equal(file["point"], AXIS)
        assert file.attrs["title"] == b"a growing file"
    return written


def stopped(run, cycles, **options):
    with pytest.raises(StoppedError):
        fill(run, cycles, **options)
    return run / "hpcalt-work/table.nc.growing"


def overwrite(path, old, new):
    """Change bytes as a failing disk would: the size and the time stay."""
    status, content = path.stat(), path.read_bytes()
    assert old in content
    path.write_bytes(content.replace(old, new or bytes(len(old))))
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))


def test_a_sound_growing_file_is_taken_up_as_often_as_it_stops(tmp_path):
    stopped(tmp_path, 1)
    stopped(tmp_path, 3)
    assert fill(tmp_path) == [3]


def test_a_job_killed_after_its_last_record_keeps_what_that_record_covers(tmp_path):
    stopped(tmp_path / "live", 1)
    stopped(
        tmp_path / "live", 3, before_stop=lambda: shutil.copytree(tmp_path / "live", tmp_path / "a")
    )
    assert fill(tmp_path / "a") == [1, 2, 3]


def test_a_growing_file_older_than_its_record_is_begun_again(tmp_path):
    growing = stopped(tmp_path, 1)
    earlier = growing.read_bytes()
    stopped(tmp_path, 3)
    growing.write_bytes(earlier)  # as in a copy that was taken while the job ran
    assert fill(tmp_path) == [0, 1, 2, 3]


@pytest.mark.parametrize(
    "damage",
    [
        lambda path: os.truncate(path, path.stat().st_size // 2),
        lambda path: os.truncate(path, 0),
        lambda path: path.unlink(),
        lambda path: overwrite(path, TABLE[1, 500:502].tobytes(), None),
        lambda path: overwrite(path, AXIS[:3].tobytes() + AXIS[3:].tobytes(), None),
        lambda path: overwrite(path, b"a growing file", None),
        lambda path: overwrite(
            path.with_suffix(".progress.json"), b'"position": 2', b'"position": 3'
        ),
    ],
    ids=["cut", "empty", "gone", "values", "axis", "header", "record"],
)
def test_damaged_work_is_begun_again(tmp_path, damage):
    damage(stopped(tmp_path, 2))
    assert fill(tmp_path) == [0, 1, 2, 3]


def test_a_finished_result_is_reused_only_while_it_holds_its_bytes(tmp_path, monkeypatch):
    monkeypatch.setattr(checksums, "_PIECE_BYTES", 50_000)
    monkeypatch.setattr(checksums, "_BUFFER_BYTES", 7_000)

    def is_done_again(run, digest="digest"):
        done = []
        with claimed(Team(), run, ()) as folder:
            folder.once(
                "stage", digest, ["a"], lambda: done.append((run / "a").write_bytes(TABLE.data))
            )
        assert (run / "a").read_bytes() == TABLE.tobytes()
        return bool(done)

    run = tmp_path / "run"
    assert is_done_again(run) and not is_done_again(run)
    assert not is_done_again(shutil.copytree(run, tmp_path / "b", copy_function=shutil.copyfile))
    for place in (0, 12_499, 39_999):
        overwrite(run / "a", TABLE.flat[place].tobytes(), None)
        assert is_done_again(run)
    (run / "a").unlink()
    assert is_done_again(run) and is_done_again(run, "other settings")


@pytest.mark.parametrize("content", [b"", b"[]", b'{"format_version": 2, "content": 1}', b"\xff\n"])
def test_a_record_that_hpcalt_did_not_write_so_is_not_believed(tmp_path, content):
    with claimed(Team(), tmp_path, ()) as folder:
        folder.write_record("one", {"a": "é\n"})
        shutil.copy(folder.work / "one.json", folder.work / "copy.json")
        (folder.work / "other.json").write_bytes(content)
        found = [folder.read_record(name) for name in ("one", "copy", "other", "absent")]
    assert found == [{"a": "é\n"}, None, None, None]


def test_the_settings_of_a_copied_run_name_the_copy(tmp_path):
    run = tmp_path / "run"
    run.mkdir()
    config = load_config({}, [tmp_path / "data"], run)
    write_run_record(run, config, {"input_digest": ""})
    copy = read_settings(shutil.copytree(run, tmp_path / "copy"))
    assert (copy.output.directory, copy.input.paths) == (tmp_path / "copy", config.input.paths)
