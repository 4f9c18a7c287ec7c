"""hpcalt report."""

from datetime import datetime
from pathlib import Path

import click

from hpcalt.cli._shared import set_option


@click.command("report")
@click.argument("run", type=click.Path(path_type=Path))
@click.option(
    "-o", "--output", metavar="DIR", type=click.Path(path_type=Path),
    help="The output folder.  [default: RUN/report]",
)  # fmt: skip
@set_option
@click.option(
    "--animate", nargs=2, metavar="START END", type=click.DateTime(["%Y-%m-%d"]),
    help="Also write the maps between two dates, as YYYY-MM-DD, as animated GIFs.",
)  # fmt: skip
def command(
    run: Path,
    output: Path | None,
    overrides: tuple[str, ...],
    animate: tuple[datetime, datetime] | None,
) -> None:
    """Write the report of a finished run again.

    RUN is the run's output folder. --set takes the report.* settings, as in
    report.tide_gauges=rlr_monthly, and leaves the run's own settings as they are.
    """
    from hpcalt.parallel.job import job
    from hpcalt.reporting.report import remake_report

    with job() as team:
        dates = (animate[0].date(), animate[1].date()) if animate else None
        remake_report(team, run, output, overrides, dates)
