"""hpcalt map."""

import click

from hpcalt.cli._shared import force_option, selection_options, set_option
from hpcalt.parallel.stopping import catching_signals


@click.command("map")
@click.argument("sources", nargs=-1, metavar="SOURCE...", type=click.Path())
@click.option("-o", "--output", metavar="DIR", help="The output folder.  [default: maps]")
@selection_options()
@click.option(
    "--withhold", multiple=True, metavar="MISSION|SHARE",
    help="Leave out a mission, or a share of the passes such as 0.1, and score the maps on it.",
)  # fmt: skip
@click.option(
    "-c", "--config", metavar="FILE", type=click.Path(),
    help="A TOML file with [map], and with the corrections and editing for files.",
)  # fmt: skip
@set_option
@force_option
def command(
    sources: tuple[str, ...],
    output: str | None,
    config: str | None,
    withhold: tuple[str, ...],
    overrides: tuple[str, ...],
    force: bool,
    **selected: str | None,
) -> None:
    """Make daily maps of sea level, with errors and currents, from any missions.

    Each SOURCE is a finished run, a file or folder of any mission on any orbit, or a config that
    names such files and their corrections. The region and the days are those of the maps: heights
    about them are used too. Cycles and passes choose among the heights of every source. Run it
    under mpirun for speed. The same command goes on from where a stopped run left off.
    """
    with catching_signals():  # already while the libraries load
        from hpcalt.parallel.job import job
        from hpcalt.reporting.map_report import write_map_report
        from hpcalt.workflows.map.run import map_config, run_mapping

        with job() as team:
            if output is None and (sources or config is None):
                output = "maps"
            settings = map_config(
                config or {}, sources, output, overrides, withhold=withhold or None, **selected
            )
            run_mapping(team, settings, write_map_report, force)
