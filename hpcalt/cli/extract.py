"""hpcalt extract."""

import logging
import os
import sys
from pathlib import Path
from typing import Any

import click

from hpcalt.cli._shared import min_weight_option, mission_option, selection_options


@click.command("extract")
@click.argument("run", type=click.Path(path_type=Path))
@click.option(
    "-o", "--output", metavar="FILE", type=click.Path(path_type=Path),
    help="A .nc or .csv file.  [default: CSV on standard output]",
)  # fmt: skip
@click.option(
    "--product", type=click.Choice(["alongtrack", "crossovers", "ssh05d", "ssh10d", "maps"]),
    default="alongtrack", show_default=True,
    help="The collinear table, the crossovers, the 0.5° bins, the 1° Gaussian maps, or the daily "
    "maps of `hpcalt map`, whose folder needs no product named.",
)  # fmt: skip
@selection_options()
@click.option("--near", metavar="LAT,LON", help="The series at the nearest well-filled place.")
@click.option("--point", metavar="REVOLUTION,INDEX", help="The series at a point of the track.")
@mission_option
@min_weight_option
def command(run: Path, output: Path | None, product: str, **selection: Any) -> None:
    """Take a region, a period or one point's series from a finished run.

    With --near or --point, RUN may also be a Pathfinder database.
    """
    from hpcalt import extract
    from hpcalt.parallel.job import job
    from hpcalt.workflows.extract import files

    def work() -> None:
        if output:
            files.check_output(output)
        with extract(run, product, **selection) as dataset:
            if output:
                files.write_extract(dataset, output)
                sizes = ", ".join(f"{size:,} along {name}" for name, size in dataset.sizes.items())
                logging.getLogger("hpcalt").info("wrote %s: %s", output, sizes)
                return
            try:
                files.write_csv(dataset, sys.stdout)
                sys.stdout.flush()
            except BrokenPipeError:  # as under `| head`, which has all that it wants
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())

    with job() as team:
        team.on_root(work)
