"""What several commands have in common."""

import json
import math
from collections.abc import Callable
from typing import Any

import click

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

set_option: Decorator = click.option(
    "--set",
    "overrides",
    multiple=True,
    metavar="SECTION.KEY=VALUE",
    help="Change one setting, as in mean.remove=false. May be repeated.",
)
force_option: Decorator = click.option(
    "--force", is_flag=True, help="Start over instead of reusing finished work."
)
gauges_option: Decorator = click.option(
    "--gauges",
    multiple=True,
    metavar="PATH",
    help="Tide gauges for the report: a monthly PSMSL record, or a folder of them. May be repeated.",
)
mission_option: Decorator = click.option(
    "--mission",
    metavar="NAME",
    help="One mission's heights on the track of a merged run, or `all`.",
)
min_weight_option: Decorator = click.option(
    "--min-weight",
    type=float,
    metavar="W",
    help="Mask the cells of ssh10d with a smaller weight, or of ssh05d with fewer heights.",
)
_SELECTING = {
    "region": ("W/E/S/N", "In degrees, as in -72/-70/40/42; it may cross 0° or 180°."),
    "start": ("TIME", "The first year, month, day or moment, in UTC, as in 2016-09."),
    "end": ("TIME", "The last one, included whole."),
    "cycles": ("FIRST-LAST", "A cycle or a range of them, as in 21-22."),
    "passes": ("LIST", "Passes or ranges of them, as in 126,243 or 1-10."),
}


def selection_options(*names: str) -> Decorator:
    """--region, --start, --end, --cycles and --passes, or those named. Each gives text or None."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        for name in reversed(names or tuple(_SELECTING)):
            metavar, meaning = _SELECTING[name]
            function = click.option(f"--{name}", metavar=metavar, help=meaning)(function)
        return function

    return decorate


def selection_overrides(section: str, **given: str | None) -> tuple[str, ...]:
    """Those options as settings of a section, for `load_config`."""
    from hpcalt.geometry.selection import Selection

    Selection.of(**given)  # so that a mistake is not blamed on --set
    texts = {name: text for name, text in given.items() if text is not None}
    return tuple(f"{section}.{name}={json.dumps(text)}" for name, text in texts.items())


def gauge_overrides(paths: tuple[str, ...]) -> tuple[str, ...]:
    """--gauges as a setting, for `load_config`."""
    return (f"report.tide_gauges={json.dumps(paths, ensure_ascii=False)}",) if paths else ()


class FiniteRange(click.FloatRange):
    """A range of numbers that also refuses `nan`, which passes every comparison with a limit."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        if math.isnan(number):
            self.fail(f"{value} is not a number.", param, ctx)
        return number
