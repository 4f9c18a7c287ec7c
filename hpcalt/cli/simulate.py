"""hpcalt simulate."""

import shlex
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click


def _list_fields(context: click.Context, _: click.Parameter, wanted: bool) -> None:
    if wanted:
        from dataclasses import asdict

        from hpcalt.simulate import Scenario

        for name, default in asdict(Scenario()).items():
            click.echo(f"{name} = {'(not set)' if default is None else default}")
        context.exit()


@contextmanager
def _progress() -> Iterator[Callable[[int, int], None]]:
    """A bar on a terminal; in a log, a line for each tenth."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task("simulate", total=None)
            yield lambda done, total: bar.update(task, completed=done, total=total)
        return
    shown = 0

    def report(done: int, total: int) -> None:
        nonlocal shown
        if 10 * done // total > shown:
            shown = 10 * done // total
            click.echo(f"simulate: {10 * shown}%", err=True)

    yield report


@click.command("simulate")
@click.argument("directory", metavar="DIR", type=click.Path(file_okay=False, path_type=Path))
@click.option("--mission", metavar="NAME", help="Such as jason3 or ers1.  [default: topex]")
@click.option("--cycles", metavar="N", type=int, help="How many repeat cycles.  [default: 4]")
@click.option(
    "--first-cycle", metavar="N", type=int, help="The first of them.  [default: 18 for topex]"
)
@click.option(
    "--format",
    type=click.Choice(["mgdr", "gdr", "pathfinder"]),
    help="The files to write.  [default: mgdr for topex, else gdr]",
)
@click.option(
    "--seed", metavar="N", type=int, help="Missions with one seed see one ocean.  [default: 0]"
)
@click.option("--region", metavar="W/E/S/N", help="In degrees.  [default: the globe]")
@click.option(
    "--geodetic-days",
    metavar="DAYS",
    type=float,
    help="Write so many days of ERS-1's non-repeat phase (168 fill the globe) in place of cycles.",
)
@click.option(
    "--ocean",
    "ocean_file",
    metavar="FILE",
    help="Take the true sea level from a netCDF file of maps, such as DUACS's.",
)
@click.option(
    "--realistic",
    is_flag=True,
    help="Add fast large-scale signals, El Niños, red noise, regional trends and retreating ice.",
)
@click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="NAME=VALUE",
    help="Change one field of the scenario, as in noise_m=0.03. May be repeated.",
)
@click.option(
    "--fields",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_list_fields,
    help="List the fields of the scenario with their defaults, and exit.",
)
def command(directory: Path, settings: tuple[str, ...], realistic: bool, **options: Any) -> None:
    """Write a simulated mission in a real format, with its truth and a config, into DIR."""
    from hpcalt.simulate import Scenario, simulate_mission
    from hpcalt.simulate.run import is_first_rank
    from hpcalt.simulate.scenario import parse_setting

    if not is_first_rank():
        return
    given = [f"{name}={value}" for name, value in options.items() if value is not None]
    fields = dict(parse_setting(setting) for setting in (*given, *settings))
    if fields.get("geodetic_days"):
        if fields.keys() & {"cycles", "first_cycle"}:
            raise click.UsageError("a geodetic phase has days, not cycles; leave the cycles out")
        fields.setdefault("mission", "ers1")
    asked = Scenario.realistic(**fields) if realistic else Scenario(**fields)
    with _progress() as progress:
        truth = simulate_mission(directory, asked, progress)
    scenario, cycles = truth.scenario, truth.cycles
    span = f"{len(cycles)} cycles ({cycles[0]} to {cycles[-1]})"
    if scenario.geodetic_days:
        span = f"{scenario.geodetic_days:g} geodetic days"
    elif len(cycles) == 1:
        span = f"cycle {cycles[0]}"
    click.echo(f"Simulated {scenario.mission}, {span}, as {scenario.format}: {directory / 'data'}")
    click.echo(f"The truth is in {directory / 'truth'}")
    if not scenario.geodetic_days:
        click.echo(f"Next: hpcalt reprocess {shlex.quote(str(directory / 'hpcalt.toml'))}")
