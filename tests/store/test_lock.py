"""One job at a time writes in a folder, whatever the file system makes of locks."""

import errno
import fcntl
import json
import os
import threading
import time

import pytest

import hpcalt
from hpcalt.formats.atomic import replacing, write_text
from hpcalt.parallel.team import Team
from hpcalt.store import lock
from hpcalt.store.folder import claimed, is_unfinished
from hpcalt.store.names import file_lock, run_lock

OTHER_JOB = json.dumps({"host": "another-node", "pid": 1, "job": "other", "beat": 0}).ljust(400)


def refusing(number):
    def refuse(*_):
        raise OSError(number, os.strerror(number))

    return refuse


@pytest.fixture(autouse=True)
def quick_beats(monkeypatch):
    monkeypatch.setattr(lock, "BEAT_S", 0.05)


def test_a_job_that_is_still_dying_does_not_block_the_next(tmp_path):
    dying = (tmp_path / "lock").open("w")
    fcntl.flock(dying, fcntl.LOCK_EX)
    threading.Timer(0.3, dying.close).start()
    heir = lock.FolderLock(tmp_path / "lock")
    assert dying.closed
    heir.release()


def test_without_file_locks_a_live_job_blocks_and_a_dead_one_does_not(tmp_path, monkeypatch):
    monkeypatch.setattr(fcntl, "flock", refusing(errno.ENOLCK))
    monkeypatch.setattr(lock, "WATCH_S", 20)
    path = tmp_path / "lock"
    live = lock.FolderLock(path)
    with pytest.raises(hpcalt.InputError, match="another hpcalt job"):
        lock.FolderLock(path)
    live.release()

    monkeypatch.setattr(lock, "WATCH_S", 0.2)
    path.write_text(OTHER_JOB)
    heir = lock.FolderLock(path)
    assert json.loads(path.read_text())["pid"] == os.getpid()
    heir.release()


@pytest.mark.parametrize("number", [524, errno.ENOSYS, errno.EOPNOTSUPP, errno.EINVAL])
def test_a_file_system_may_lack_locks_and_syncing(tmp_path, monkeypatch, number):
    for module, name in ((fcntl, "flock"), (fcntl, "lockf"), (os, "fsync")):
        monkeypatch.setattr(module, name, refusing(number))
    with claimed(Team(), tmp_path, ()):
        write_text(tmp_path / "result", "written")
    assert (tmp_path / "result").read_text() == "written" and not is_unfinished(tmp_path)


@pytest.mark.parametrize("act", ["publish", "reuse", "clear", "finish"])
def test_a_job_that_has_lost_its_lock_neither_writes_nor_trusts(tmp_path, act):
    result = tmp_path / "result"

    def lose_the_lock():
        run_lock(tmp_path).write_text(OTHER_JOB)
        time.sleep(3 * lock.BEAT_S)  # in which it must not take it back

    def job(folder):
        folder.once("stage", "digest", ["result"], lambda: write_text(result, "earlier"))
        if act == "publish":
            with replacing(result) as temporary:
                temporary.write_text("later")
                lose_the_lock()
        lose_the_lock()
        if act == "reuse":
            folder.once("stage", "digest", ["result"], lambda: None)
        elif act == "clear":
            folder.clear_work()
        assert act == "finish"

    with (
        pytest.raises(hpcalt.HpcaltError, match="lost its lock"),
        claimed(Team(), tmp_path, ()) as folder,
    ):
        job(folder)
    assert result.read_text() == "earlier" and (folder.work / "stage.json").exists()
    assert run_lock(tmp_path).read_text() == OTHER_JOB and is_unfinished(tmp_path)


def test_a_stop_file_in_the_work_folder_stops_that_job_alone(tmp_path):
    with pytest.raises(hpcalt.StoppedError, match="hpcalt-work/stop"):  # noqa: SIM117
        with claimed(Team(), tmp_path, ()) as folder:
            (folder.work / "stop").touch()
            folder.team.check_stop()
    with claimed(Team(), tmp_path, ()) as folder:
        folder.team.check_stop()


def test_the_work_folder_of_a_file_goes_when_it_is_empty(tmp_path):
    for left in (True, False):
        with lock.locked(Team(), file_lock(tmp_path / "a.nc"), output_kind="file") as work:
            (work / "tile").touch() if left else (work / "tile").unlink()
        assert work.exists() == left
