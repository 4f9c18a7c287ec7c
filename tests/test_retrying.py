"""A fault of the file system is waited out; a damaged file is not."""

import errno
import os
from unittest.mock import Mock

import pytest

from hpcalt import retrying
from hpcalt.errors import StoppedError, UnreadableFileError
from hpcalt.retrying import patiently

STALE = OSError(errno.ESTALE, os.strerror(errno.ESTALE))


def called_damaged(cause):
    error = UnreadableFileError("pass.nc", "it is damaged")
    error.__cause__ = cause
    return error


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    monkeypatch.setattr(retrying, "PAUSES_S", (0, 0))


@pytest.mark.parametrize(
    "fault",
    [
        STALE,
        called_damaged(OSError(errno.EIO, os.strerror(errno.EIO))),
        KeyError("Unable to open object (file read failed: errno = 5, error message = 'I/O')"),
        RuntimeError(os.strerror(errno.EIO)),
    ],
)
def test_a_passing_fault_is_waited_out(fault):
    assert patiently("pass.nc", Mock(side_effect=[fault, fault, "heights"])) == "heights"


def test_a_lasting_fault_stops_resumably_and_only_the_innermost_call_repeats():
    read = Mock(side_effect=STALE)
    with pytest.raises(StoppedError, match=r"^pass\.nc: .*3 times.*same command"):
        patiently("folder", lambda: patiently("pass.nc", read))
    assert read.call_count == 3


@pytest.mark.parametrize("error", [FileNotFoundError(errno.ENOENT, ""), called_damaged(EOFError())])
def test_other_errors_pass_at_once(error):
    with pytest.raises(type(error)):
        patiently("pass.nc", Mock(side_effect=[error, "heights"]))
