"""hpcalt plot."""

from pathlib import Path
from typing import Any

import click

from hpcalt.cli._shared import FiniteRange, min_weight_option, mission_option, selection_options


@click.command("plot")
@click.argument("run", type=click.Path(path_type=Path))
@click.option(
    "-o", "--output", metavar="FILE", type=click.Path(path_type=Path), default="plot.png",
    show_default=True, help="A .png or .pdf file.",
)  # fmt: skip
@click.option(
    "--date", metavar="TIME",
    help="A map: that of a day, or the mean of a month or year.  [default: the middle one]",
)  # fmt: skip
@click.option("--near", metavar="LAT,LON", help="A series, at the nearest well-filled place.")
@click.option(
    "--section", metavar="LAT[/LAT]",
    help="A longitude-time section along a latitude, or of the mean between two.",
)  # fmt: skip
@click.option(
    "--product", type=click.Choice(["alongtrack", "ssh05d", "ssh10d", "maps"]),
    help="As for extract.  [default: alongtrack for a series, else ssh10d; maps for `hpcalt map`]",
)  # fmt: skip
@click.option("--variable", metavar="NAME", help="Such as weight or err_sla.  [default: sea level]")
@selection_options()
@mission_option
@min_weight_option
@click.option(
    "--limit", type=FiniteRange(0, 1e6, min_open=True), metavar="VALUE",
    help="The end of the scale, in the figure's unit (cm for heights).",
)  # fmt: skip
def command(run: Path, output: Path, **given: Any) -> None:
    """Draw a map for a date, a series at a place, or a longitude-time section.

    RUN is the output folder of `hpcalt reprocess`, `merge` or `map`.
    """
    from dataclasses import fields

    from hpcalt.parallel.job import job
    from hpcalt.workflows.extract.request import Request
    from hpcalt.workflows.plot.run import Options, plot

    options = Options(**{field.name: given.pop(field.name) for field in fields(Options)})
    with job() as team:
        team.on_root(lambda: plot(run, output, Request.of(**given), options))
        team.info(f"wrote {output}")
