"""hpcalt mss."""

from typing import Any

import click

from hpcalt.cli._shared import Decorator, force_option, selection_options
from hpcalt.parallel.stopping import catching_signals


def _noise(
    _context: click.Context, _option: click.Parameter, given: tuple[str, ...]
) -> dict[str, tuple[float, ...]]:
    noise_cm = {}
    for text in given:
        name, _, parts = text.partition("=")
        try:
            noise_cm[name.strip()] = tuple(map(float, parts.split(",")))
        except ValueError:
            raise click.BadParameter(f"write {text!r} as in ers1-geodetic=5,1,3") from None
    return noise_cm


def _switch(names: str, text: str) -> Decorator:
    return click.option(names, default=True, show_default=True, help=text)


def _amount(name: str, default: float | None, text: str) -> Decorator:
    """A number whose name ends in its unit."""
    unit = name.rpartition("-")[2].upper()
    return click.option(
        name, metavar=unit, type=float, default=default, show_default=True, help=text
    )


@click.command("mss")
@click.argument("runs", nargs=-1, required=True, metavar="RUN...", type=click.Path())
@click.option(
    "-o", "--output", metavar="FILE", default="mss.nc", show_default=True, help="The output file."
)
@click.option(
    "--geodetic",
    multiple=True,
    metavar="PATH",
    help="Non-repeat passes: a file, a folder, a quoted glob or a config. May be repeated.",
)
@selection_options()
@_amount("--min-depth-m", 10.0, "Shallower points are extrapolated.")
@_amount("--signal-std-cm", None, "The signal's standard deviation.  [default: fitted locally]")
@_amount("--signal-scale-km", None, "The scale of its covariance.  [default: fitted locally]")
@click.option(
    "--noise-cm",
    multiple=True,
    callback=_noise,
    metavar="NAME=WHITE,LONG,OCEAN",
    help="The three parts of a data set's noise, in cm. May be repeated.  [default: measured]",
)
@_amount("--variability-km", 35.0, "The scale of the leftover ocean variability.")
@_amount("--variability-days", 15.0, "The same in time.")
@_switch("--adjust/--no-adjust", "Correct each pass from its crossovers, not just by a bias.")
@_switch("--remove-variability/--keep-variability", "Subtract the first run's maps from the rest.")
@_switch("--along-track-error/--no-along-track-error", "Model the noise that a pass shares.")
@_switch("--compress/--no-compress", "Merge distant heights; about 1 mm, and far faster.")
@_switch("--maps/--no-maps", "Draw the shaded relief and the error as PNG.")
@click.option(
    "--memory-mb",
    metavar="MB",
    type=click.IntRange(300),
    default=2000,
    show_default=True,
    help="Memory per rank, as run.memory_mb is for the other jobs.",
)
@force_option
def command(runs: tuple[str, ...], output: str, **options: Any) -> None:
    """Estimate a mean sea surface from several missions.

    Each RUN is an output folder of `hpcalt reprocess`; the first is the reference. Without --region,
    the surface is made wherever there are data. Run it under mpirun for speed. The
    same command goes on from where a stopped run left off.
    """
    with catching_signals():  # already while the libraries load
        from hpcalt.workflows.mss import estimate_mss

        estimate_mss(runs, output, **options)
