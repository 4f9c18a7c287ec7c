"""What a page holds, and its HTML. Every piece of text is escaped as it goes in."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hpcalt.records import Array
from hpcalt.science.analysis.uncertainty import Estimate
from hpcalt.version import FORMAT_VERSION, VERSION

_TEMPLATES = Path(__file__).with_name("templates")


@dataclass(frozen=True)
class Check:
    """One line of the verdict. `passed` is None for a finding that is neither good nor bad."""

    name: str
    finding: str
    rule: str
    passed: bool | None
    undecided: bool = False  # it has a rule, but the data are too few to tell


@dataclass(frozen=True)
class Heading:
    """What stands before the sections."""

    title: str
    about: list[tuple[str, str]]
    state: str  # good, doubtful or unknown
    verdict: str
    warnings: list[str]
    marks: tuple[str, str] = ("ok", "look")  # for a check that passed, and one that did not


@dataclass
class Section:
    """Each block is a dict whose `kind` is text, caveat, skipped, failed, figure, table or player."""

    key: str
    title: str
    blocks: list[dict[str, Any]] = field(default_factory=list)
    checks: list[Check] = field(default_factory=list)
    results: dict[str, Any] = field(default_factory=dict)  # the numbers, for programs
    warnings: list[str] = field(default_factory=list)
    files: list[str] = field(default_factory=list)  # all that it wrote, from the page's folder

    @property
    def failures(self) -> list[dict[str, Any]]:
        """The `text` and the exit `status` of each part that failed."""
        failed = (block for block in self.blocks if block["kind"] == "failed")
        return [{key: block[key] for key in ("text", "status")} for block in failed]


def number(value: float, decimals: int = 2, signed: bool = False) -> str:
    """A number for people, with a true minus sign, and a dash for NaN."""
    if not math.isfinite(value):
        return "–"
    value = round(float(value), decimals) + 0.0  # never −0.00
    return f"{value:{'+' if signed and value else ''},.{decimals}f}".replace("-", "−")


def estimate(found: Estimate, decimals: int = 2, signed: bool = True) -> str:
    """Such as +2.93 ± 0.14."""
    text = number(found.value, decimals, signed)
    return (
        f"{text} ± {number(found.half_width, decimals)}"
        if math.isfinite(found.half_width)
        else text
    )


def listed(noun: str, items: Sequence[Any] | Array, most: int = 8) -> str:
    """Such as cycles 3, 7, 12."""
    more = f" and {len(items) - most} more" * (len(items) > most)
    return f"{noun}{'s' * (len(items) != 1)} {', '.join(map(str, items[:most]))}{more}"


def cycle_span(first: int, last: int, count: int) -> str:
    return f"{first} to {last} ({count})" if count > 1 else str(first)


def render(heading: Heading, sections: list[Section]) -> str:
    """A page that needs no network."""
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_TEMPLATES),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("page.html").render(
        heading=heading,
        warnings=[f["text"] for section in sections for f in section.failures] + heading.warnings,
        checks=[(section.key, check) for section in sections for check in section.checks],
        sections=sections,
        version=VERSION,
        format_version=FORMAT_VERSION,
    )
