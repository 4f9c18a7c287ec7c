"""A page and its files in a folder: who may write there, the sections, and what is left over."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from hpcalt.errors import HpcaltError, InputError
from hpcalt.figures.page import Heading, Section, render
from hpcalt.formats.atomic import PARTIAL, check_ours, write_text
from hpcalt.parallel.progress import steps
from hpcalt.parallel.team import Team
from hpcalt.reporting.failures import Failure, attempt
from hpcalt.reporting.sheet import Sheet
from hpcalt.version import FORMAT_VERSION, VERSION

PAGE, RESULTS = "index.html", "results.json"
_PARTS = ("figures", "data", "browse")


@dataclass(frozen=True)
class Topic:
    """A section to write. `write` gets the sheet, then what it `needs`, unless that has failed."""

    key: str
    title: str
    write: Callable[..., None]
    needs: tuple[Any, ...]


def prepare(folder: Path) -> None:
    """Make the folders, unless that would overwrite somebody else's page."""
    check_ours((folder / PAGE, folder / RESULTS))
    try:
        for part in _PARTS[:2]:
            (folder / part).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}; choose another folder with -o") from error


def write_sections(
    team: Team, folder: Path, attributes: Mapping[str, Any], topics: Sequence[Topic]
) -> list[Section]:
    """Divide the sections among the ranks. Rank 0 gets them all, in order."""
    written = {}
    for first in steps(team, "report", range(0, len(topics), 2 * team.size)):
        for topic in topics[first + team.rank : first + 2 * team.size : team.size]:
            sheet = Sheet(folder, topic.key, topic.title, attributes)
            failure = next((need for need in topic.needs if isinstance(need, Failure)), None)
            if failure := failure or attempt(partial(topic.write, sheet, *topic.needs)):
                sheet.fail(topic.title, failure)
            written[topic.key] = sheet.section
    written = {key: section for part in team.gather(written) for key, section in part.items()}
    return [written[topic.key] for topic in topics if topic.key in written]


def publish(
    folder: Path, heading: Heading, sections: list[Section], attributes: Mapping[str, Any]
) -> dict[str, Any]:
    """Write the page and results.json, whose content is returned. Not collective."""
    failures = [failure for section in sections for failure in section.failures]
    files = [path for section in sections for path in section.files]
    results = {
        "hpcalt_version": VERSION,
        "format_version": FORMAT_VERSION,
        "input_digest": attributes["input_digest"],
        "verdict": {"state": heading.state, "text": heading.verdict},
        "warnings": heading.warnings,
        "failures": failures,
        "checks": [vars(check) for section in sections for check in section.checks],
        **{section.key: section.results for section in sections},
        "files": files,
    }
    stale = _listed(folder) - set(files)
    write_text(folder / PAGE, render(heading, sections))
    write_text(folder / RESULTS, json.dumps(results, indent=1, allow_nan=False) + "\n")
    for part in _PARTS:
        for path in (folder / part).glob("*"):
            if f"{part}/{path.name}" in stale or path.name.endswith(PARTIAL):
                path.unlink()
    return results


def _listed(folder: Path) -> set[str]:
    """The files of the page that stands in a folder. No others are ever deleted."""
    try:
        return set(json.loads((folder / RESULTS).read_bytes())["files"])
    except (FileNotFoundError, ValueError, KeyError):
        return set()


def raise_failures(results: Mapping[str, Any], folder: Path) -> None:
    """End a command whose page is incomplete with an error."""
    if failures := results["failures"]:
        kind = (
            InputError
            if all(f["status"] == InputError.exit_status for f in failures)
            else HpcaltError
        )
        texts = "\n".join(failure["text"] for failure in failures)
        raise kind(f"{texts}\nThe rest is in {folder / PAGE}")
