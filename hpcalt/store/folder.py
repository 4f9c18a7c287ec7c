"""The output folder: its lock, its work files, and which stages are finished."""

import json
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hpcalt.formats.atomic import PARTIAL, check_ours, write_text
from hpcalt.parallel.team import Team
from hpcalt.store.digests import code_digest, digest
from hpcalt.store.lock import locked
from hpcalt.store.names import RESULTS, UNFINISHED, WOCE, WORK, run_lock
from hpcalt.version import FORMAT_VERSION

__all__ = ["RESULTS", "WORK", "Folder", "claimed", "is_unfinished"]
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
        """A JSON work file; None if it is absent or torn. Not collective."""
        try:
            record = json.loads((self.work / f"{name}.json").read_bytes())
        except (FileNotFoundError, ValueError):
            return None
        return record["content"] if record.get("format_version") == FORMAT_VERSION else None

    def write_record(self, name: str, content: Any) -> None:
        """Replace a JSON work file. Not collective."""
        record = {"format_version": FORMAT_VERSION, "content": content}
        write_text(self.work / f"{name}.json", json.dumps(record))

    def once(
        self, stage: str, stage_digest: str, files: Sequence[str], work: Callable[[], Any]
    ) -> Any:
        """Do a stage, unless its `files` stand as it left them. Returns what `work` gave rank 0."""

        def state() -> list[Any]:
            found = (self.path / name for name in files)
            statuses = (path.stat() if path.exists() else None for path in found)
            return [stage_digest, digest([s and (s.st_size, s.st_mtime_ns) for s in statuses])]

        def recall() -> Any:
            record = self.read_record(stage)
            return record if record and record["state"] == state() else None

        def remember(result: Any) -> Any:
            self.write_record(stage, {"state": state(), "result": result})
            return json.loads(json.dumps(result))

        if record := self.team.on_root(recall):
            self.team.info(f"{stage}: up to date")
            return record["result"]
        result = work()
        self.team.share(None)
        return self.team.on_root(lambda: remember(result))

    def clear_work(self, keep: Callable[[str], bool] = lambda _name: False) -> None:
        """Delete work files: only ours, and only those that are not to be kept. Not collective."""
        for path in self.work.iterdir():
            if _OUR_WORK_FILES.fullmatch(path.name) and not keep(path.name):
                path.unlink()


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
        for place in (path, folder.work, path / WOCE):
            for leftover in place.glob(f".*{PARTIAL}"):
                leftover.unlink()
        if force:
            folder.clear_work()
        folder.write_record(Path(UNFINISHED).stem, True)

    with locked(team, run_lock(path), check_replaceable):
        team.on_root(begin)
        yield folder
        if team.is_root:
            (folder.work / UNFINISHED).unlink(missing_ok=True)


def is_unfinished(path: Path) -> bool:
    """Whether a job is still writing in a folder, or has left it half done."""
    return (path / WORK / UNFINISHED).exists()
