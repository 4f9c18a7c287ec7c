"""hpcalt trend."""

import warnings
from pathlib import Path
from typing import Any

import click

from hpcalt.cli._shared import min_weight_option, mission_option, selection_options


@click.command("trend")
@click.argument("run", type=click.Path(path_type=Path))
@click.option("--near", required=True, metavar="LAT,LON", help="The place, as in `extract`.")
@click.option(
    "--product", type=click.Choice(["alongtrack", "ssh05d", "ssh10d", "maps"]),
    default="alongtrack", show_default=True, help="Where the series comes from.",
)  # fmt: skip
@selection_options("start", "end", "cycles", "passes")
@mission_option
@min_weight_option
@click.option(
    "--gia", default=0.0, metavar="MM/YR",
    help="Added to the trend, for glacial isostatic adjustment.",
)  # fmt: skip
def command(run: Path, product: str, gia: float, **selection: Any) -> None:
    """Print the trend and seasons of sea level at one place.

    The trend of a run's whole area, and its comparison with tide gauges, are in its report.
    """
    from hpcalt import extract, trend
    from hpcalt.parallel.job import job
    from hpcalt.reporting.trend_dataset import trend_text

    def work() -> None:
        with extract(run, product, **selection) as series, warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # the text gives the same warning
            click.echo(trend_text(trend(series["sla" if "sla" in series else "sea_level"], gia)))

    with job() as team:
        team.on_root(work)
