"""hpcalt merge."""

import click

from hpcalt.cli._shared import (
    force_option,
    gauge_overrides,
    gauges_option,
    selection_options,
    selection_overrides,
    set_option,
)
from hpcalt.parallel.stopping import catching_signals


@click.command("merge")
@click.argument("runs", nargs=-1, metavar="RUN...", type=click.Path())
@click.option("-o", "--output", metavar="DIR", help="The output folder.  [default: merged]")
@click.option(
    "--config", type=click.Path(), metavar="FILE",
    help="A TOML file, such as the run.toml of an earlier merge.",
)  # fmt: skip
@selection_options("region", "start", "end")
@gauges_option
@set_option
@force_option
def command(
    runs: tuple[str, ...],
    output: str | None,
    config: str | None,
    gauges: tuple[str, ...],
    overrides: tuple[str, ...],
    force: bool,
    **selection: str | None,
) -> None:
    """Join finished runs of several missions into one run.

    T/P, the Jasons and Sentinel-6 become one table, with their biases and one time mean removed.
    Runs on other tracks are gridded with it. A RUN may also be a folder or quoted glob of one
    mission's files, which are reprocessed first; --start and --end select among those. Run it under
    mpirun for speed. The same command goes on from where a stopped merge left off.
    """
    with catching_signals():  # already while the libraries load
        from hpcalt.parallel.job import job
        from hpcalt.reporting import write_report
        from hpcalt.workflows.merge.run import merge_config, run_merge

        with job() as team:
            changes = (
                *overrides,
                *selection_overrides("input", **selection),
                *gauge_overrides(gauges),
            )
            run_merge(team, merge_config(runs, output, config, changes), write_report, force)
