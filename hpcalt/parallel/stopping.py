"""A signal or a stop file asks for a stop, which the ranks agree on between two writes.

Some launchers die of a signal instead of passing it on. A file reaches the ranks under any of them.
"""

import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

STOP_FILE_VARIABLE = "HPCALT_STOP_FILE"
_LOOK_EVERY_S = 1.0
_SIGNALS = (signal.SIGTERM, signal.SIGUSR1)
_received: list[int] = []  # signals go to the process, so this belongs to the process too


@dataclass
class _StopFile:
    path: str
    seen: bool = False
    next_look: float = 0.0

    def exists(self) -> bool:
        """Asks the file system at most once a second, since every rank calls this in its loops."""
        if not self.seen and (now := time.monotonic()) >= self.next_look:
            self.seen, self.next_look = os.path.lexists(self.path), now + _LOOK_EVERY_S
        return self.seen


_stop_files: list[_StopFile] = []


def _note(number: int, _frame: object) -> None:
    _received.append(number)


def stop_requested() -> bool:
    """Whether this process has been asked to stop. `Team.check_stop` asks all ranks."""
    return bool(stop_cause())


def stop_cause() -> str:
    """What has asked for a stop, as words to follow "stopped"; empty if nothing has."""
    if _received:
        return "on a signal"
    return next((f"by the file {file.path}" for file in _stop_files if file.exists()), "")


@contextmanager
def watching_for(path: str | os.PathLike[str] | None) -> Iterator[None]:
    """Within the block, a file that appears at `path` asks for a stop."""
    files = [_StopFile(os.fspath(path))] if path else []
    _stop_files.extend(files)
    try:
        yield
    finally:
        for file in files:
            _stop_files.remove(file)


@contextmanager
def catching_signals() -> Iterator[None]:
    """Note the signals instead of dying of them. May be nested."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = {number: signal.signal(number, _note) for number in _SIGNALS}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler if handler is not None else signal.SIG_DFL)
        if _note not in before.values():
            _received.clear()
