"""The output folder, with a ledger of the simulator's own files so that it replaces no other."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hpcalt.errors import InputError
from hpcalt.version import FORMAT_VERSION

_LEDGER = "truth/files.txt"
_HEADING = f"# Files written by hpcalt simulate, format version {FORMAT_VERSION}"


class Folder:
    """A folder in which files appear whole or not at all. Names are relative to `root`."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self._ledger = root / _LEDGER
        self._own: set[str] = set()
        if self._ledger.is_file():
            lines = self._ledger.read_text(encoding="utf-8-sig", errors="replace").splitlines()
            if lines[:1] == [_HEADING]:
                self._own = {_LEDGER, *lines[1:]}
        self.check(_LEDGER)

    def owns(self, name: str) -> bool:
        """Whether the simulator wrote a file, and it is still there."""
        return name in self._own and (self.root / name).is_file()

    def check(self, name: str) -> None:
        """Refuse a name that is taken by a file from elsewhere."""
        if name not in self._own and os.path.lexists(self.root / name):
            raise InputError(
                f"{self.root / name}: this file was not written by hpcalt simulate and will not "
                "be overwritten; move it, or simulate into another folder"
            )

    @contextmanager
    def writing(self, name: str) -> Iterator[Path]:
        """Give a temporary path to write to, and move it to `name` if that succeeds."""
        self.check(name)
        final = self.root / name
        temporary = final.with_name(f".{final.name}.{os.getpid()}.tmp")
        try:
            final.parent.mkdir(parents=True, exist_ok=True)
            try:
                yield temporary
                self._enter(name)
                temporary.replace(final)
            finally:
                temporary.unlink(missing_ok=True)
        except OSError as error:
            raise InputError(
                f"{final}: cannot be written ({error.strerror or error}); "
                "choose a folder that you can write to and that has room"
            ) from error

    def write_text(self, name: str, text: str) -> None:
        """Write a whole text file."""
        with self.writing(name) as path:
            path.write_text(text, encoding="utf-8")

    def _enter(self, name: str) -> None:
        # Entered before the rename: an interrupted run must still know its own files.
        if name in self._own:
            return
        self._ledger.parent.mkdir(exist_ok=True)
        with self._ledger.open("a", encoding="utf-8") as ledger:
            ledger.write(f"{name}\n" if self._own else f"{_HEADING}\n{name}\n")
        self._own.add(name)
