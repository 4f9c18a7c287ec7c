"""hpcalt offsets."""

from pathlib import Path
from typing import Any

import click

from hpcalt.cli._shared import FiniteRange


@click.command("offsets")
@click.argument("reference", metavar="REFERENCE_RUN", type=click.Path(path_type=Path))
@click.argument("runs", nargs=-1, metavar="[RUN]...", type=click.Path(path_type=Path))
@click.option(
    "-o", "--output", metavar="FILE", type=click.Path(path_type=Path),
    help="Also write the result as JSON.",
)  # fmt: skip
@click.option(
    "--method", type=click.Choice(["auto", "tandem", "crossovers", "profiles"]), default="auto",
    show_default=True,
    help="Tandem cycles on one track, crossovers close in time, or crossovers of mean profiles. "
    "`auto` takes the first that the runs allow.",
)  # fmt: skip
@click.option(
    "--max-lag-days", metavar="DAYS", type=FiniteRange(0, 40, min_open=True), default=5.0,
    show_default=True, help="The most time between the two legs of a crossover.",
)  # fmt: skip
@click.option(
    "--min-depth-m", metavar="M", type=FiniteRange(0, 11_000), default=1000.0, show_default=True,
    help="Shallower differences are not used. Unless this is given, it is lowered for runs that "
    "have too little deep water.",
)  # fmt: skip
@click.option(
    "--reference-year", type=int, metavar="YEAR",
    help="The year of the reference's mean profile.  [default: the year nearest to the run]",
)  # fmt: skip
@click.option(
    "--rise-mm-per-year", metavar="MM", type=FiniteRange(-100, 100), default=0.0,
    show_default=True, help="The rise of sea level to allow for between two mean profiles.",
)  # fmt: skip
def command(reference: Path, runs: tuple[Path, ...], output: Path | None, **options: Any) -> None:
    """Solve for the offsets of missions from a reference mission.

    Each is an output folder of `hpcalt reprocess`. Adding dr + dx cos(lat) cos(lon) +
    dy cos(lat) sin(lon) + dz sin(lat) to a RUN's heights brings them to the reference's. For a
    run that holds both TOPEX and Poseidon, the bias between those is given too.
    """
    from hpcalt.parallel.job import job
    from hpcalt.workflows.offsets.run import Options, estimate_offsets, offsets_text

    source = click.get_current_context().get_parameter_source("min_depth_m")
    options["go_shallower"] = source is click.core.ParameterSource.DEFAULT
    with job() as team:
        result = team.on_root(lambda: estimate_offsets(reference, runs, Options(**options), output))
        if team.is_root:
            click.echo(offsets_text(result))
