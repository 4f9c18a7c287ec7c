"""The output folder: its lock, its work files, and which stages are finished."""

import json
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hpcalt.formats.atomic import PARTIAL, check_allowed, check_ours, write_bytes
from hpcalt.formats.checksum import checksum
from hpcalt.parallel.team import Team
from hpcalt.retrying import patiently
from hpcalt.store.checksums import files_checksum
from hpcalt.store.digests import code_digest, digest
from hpcalt.store.lock import locked
from hpcalt.store.names import RESULTS, UNFINISHED, WOCE, WORK, run_lock  # noqa: F401
from hpcalt.version import FORMAT_VERSION

_OUR_WORK_FILES = re.compile(r"[\w.-]+\.(json|work|growing)")


class Folder:
    """Results stand in `path`, and what a rerun can reuse in `work`. Methods are collective."""

    def __init__(self, team: Team, path: Path) -> None:
        self.team, self.path, self.work = team, path, path / WORK
        self.code = team.on_root(code_digest)

    def digest(self, *parts: Any) -> str:
        """The digest of a piece of work, which also depends on hpcalt itself. Not collective."""
        return digest(self.code, *parts)

    def read_record(self, name: str) -> Any:
        """A JSON work file; None unless it is just as it was written. Not collective."""
        path = self.work / f"{name}.json"
        try:
            heading, _, body = patiently(path, path.read_bytes).partition(b"\n")
        except FileNotFoundError:
            return None
        return json.loads(body[:-1]) if heading == _heading(name, body) else None

    def write_record(self, name: str, content: Any, durable: bool = True) -> None:
        """Replace a JSON work file. Unless `durable`, do not wait for the disk. Not collective."""
        body = json.dumps(content).encode() + b"}"
        write_bytes(self.work / f"{name}.json", _heading(name, body) + b"\n" + body, durable)

    def once(
        self, stage: str, stage_digest: str, files: Sequence[str], work: Callable[[], Any]
    ) -> Any:
        """Do a stage, unless its `files` hold the bytes that it left there.

        Returns what `work` gave rank 0, as JSON gives it back.
        """
        team, paths = self.team, [self.path / name for name in files]
        record = team.on_root(lambda: self.read_record(stage))
        current = record and record["digest"] == stage_digest
        whole = current and record["files"] == files_checksum(team, paths)
        team.on_root(check_allowed)
        if whole:
            team.info(f"{stage}: up to date")
            return record["result"]
        if current:
            team.info(f"{stage}: its files are missing or have changed, so it is done again")
        result = work()
        team.share(None)
        record = {"digest": stage_digest, "files": files_checksum(team, paths), "result": result}

        def remember() -> Any:
            self.write_record(stage, record)
            return json.loads(json.dumps(result))

        return team.on_root(remember)

    def clear_work(self, keep: Callable[[str], bool] = lambda _name: False) -> None:
        """Delete work files: only ours, and only those that are not to be kept. Not collective."""
        check_allowed()
        for path in self.work.iterdir():
            if _OUR_WORK_FILES.fullmatch(path.name) and not keep(path.name):
                path.unlink()


def _heading(name: str, body: bytes) -> bytes:
    """The first line of a record, which vouches for the rest."""
    proof = checksum(name.encode(), body)
    return f'{{"format_version": {FORMAT_VERSION}, "checksum": "{proof}", "content":'.encode()


@contextmanager
def claimed(
    team: Team, path: Path, results: Sequence[str], force: bool = False
) -> Iterator[Folder]:
    """Lock a folder for a job that will write `results` there. `force` forgets earlier work."""
    folder = Folder(team, path)

    def check_replaceable() -> None:
        if not folder.work.is_dir():
            check_ours(path / name for name in results)

    def begin() -> None:
        check_allowed()
        for place in (path, folder.work, path / WOCE):
            for leftover in place.glob(f".*{PARTIAL}"):
                leftover.unlink()
        if force:
            folder.clear_work()
        folder.write_record(Path(UNFINISHED).stem, True)

    def end() -> None:
        check_allowed()
        (folder.work / UNFINISHED).unlink(missing_ok=True)

    with locked(team, run_lock(path), check_replaceable):
        team.on_root(begin)
        yield folder
        team.share(None)
        team.on_root(end)


def is_unfinished(path: Path) -> bool:
    """Whether a job is still writing in a folder, or has left it half done."""
    return (path / WORK / UNFINISHED).exists()
