"""hpcalt export."""

from collections.abc import Callable
from pathlib import Path

import click

from hpcalt.cli._shared import Decorator, FiniteRange

_run: Decorator = click.argument("run", type=click.Path(path_type=Path))


def _output(default: str) -> Decorator:
    kind = click.Path(file_okay=False, path_type=Path)
    return click.option(
        "-o", "--output", metavar="DIR", type=kind, default=default, show_default=True,
        help="The output folder.",
    )  # fmt: skip


def _on_one_rank(work: Callable[[], None]) -> None:
    from hpcalt.parallel.job import job

    with job() as team:
        team.on_root(work)


@click.group("export")
def command() -> None:
    """Write a finished run as a Pathfinder database or as TPJAOS."""


@command.command("pathfinder")
@_run
@_output("pathfinder")
def pathfinder(run: Path, output: Path) -> None:
    """A collinear database: ssh.dat and the files beside it."""
    from hpcalt.workflows.export.pathfinder import export_pathfinder

    _on_one_rank(lambda: export_pathfinder(run, output))


@command.command("tpjaos")
@_run
@_output("tpjaos")
@click.option(
    "--despike-cm", metavar="CM", type=FiniteRange(0), default=12.0, show_default=True,
    help="Drop heights with a larger central difference along the track; 0 drops none.",
)  # fmt: skip
@click.option(
    "--mat-version", type=click.Choice(["auto", "5", "7.3"]), default="auto", show_default=True,
    help="`auto` writes v5 up to its limit of 2 GB, and v7.3 beyond.",
)  # fmt: skip
def tpjaos(run: Path, output: Path, despike_cm: float, mat_version: str) -> None:
    """tpjaos.nc and tpjaos.mat, of a run on T/P's orbit."""
    from hpcalt.workflows.export.tpjaos import export_tpjaos

    _on_one_rank(lambda: export_tpjaos(run, output, despike_cm, mat_version))
