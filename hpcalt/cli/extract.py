"""hpcalt extract."""

import logging
import os
import sys
from pathlib import Path
from typing import Any

import click


@click.command("extract")
@click.argument("run", type=click.Path(path_type=Path))
@click.option(
    "-o", "--output", metavar="FILE", type=click.Path(path_type=Path),
    help="A .nc or .csv file.  [default: CSV on standard output]",
)  # fmt: skip
@click.option(
    "--product", type=click.Choice(["alongtrack", "ssh05d", "ssh10d"]), default="alongtrack",
    show_default=True, help="The collinear table, the 0.5° bins or the 1° Gaussian maps.",
)  # fmt: skip
@click.option("--region", metavar="W/E/S/N", help="In degrees; it may cross 0° or 180°.")
@click.option("--start", metavar="TIME", help="The first year, month, day or moment, in UTC.")
@click.option("--end", metavar="TIME", help="The last one, included whole.")
@click.option("--near", metavar="LAT,LON", help="The series at the nearest place with heights.")
@click.option("--point", metavar="REVOLUTION,INDEX", help="The series at a point of the track.")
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
                sizes = ", ".join(f"{name} {size:,}" for name, size in dataset.sizes.items())
                logging.getLogger("hpcalt").info("wrote %s: %s", output, sizes)
                return
            try:
                files.write_csv(dataset, sys.stdout)
                sys.stdout.flush()
            except BrokenPipeError:  # as under `| head`, which has all that it wants
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())

    with job() as team:
        team.on_root(work)
