"""hpcalt reprocess."""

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


@click.command("reprocess")
@click.argument("config", nargs=-1, metavar="[CONFIG | DATA...]", type=click.Path())
@click.option(
    "-i", "--input", "inputs", multiple=True, metavar="PATH",
    help="A data file, folder or quoted glob, instead of the config's. May be repeated.",
)  # fmt: skip
@click.option("-o", "--output", metavar="DIR", help="The output folder.  [default: out]")
@selection_options()
@gauges_option
@set_option
@click.option("--strict", is_flag=True, help="Stop at the first unreadable file.")
@force_option
@click.option(
    "--dry-run", is_flag=True, help="Print the plan, with memory and disk; write nothing."
)
def command(
    config: tuple[str, ...],
    inputs: tuple[str, ...],
    output: str | None,
    gauges: tuple[str, ...],
    overrides: tuple[str, ...],
    strict: bool,
    force: bool,
    dry_run: bool,
    **selection: str | None,
) -> None:
    """Turn an archive of passes into sea level maps, with a report on its trend and quality.

    CONFIG is a TOML file, or a folder with an hpcalt.toml; by default ./hpcalt.toml. With DATA,
    which are files, folders or globs, none is needed. Run it under mpirun for speed. The same
    command goes on from where a stopped run left off.
    """
    with catching_signals():  # already while the libraries load
        from hpcalt.config import load_config
        from hpcalt.config.loading import sort_arguments
        from hpcalt.parallel.job import job

        with job() as team:
            file, data = team.on_root(lambda: sort_arguments(config))
            changes = [*overrides, *selection_overrides("input", **selection)]
            changes += [*gauge_overrides(gauges), *["input.strict=true"] * strict]
            settings = load_config(file, [*data, *inputs], output, changes)
            if dry_run:
                from hpcalt.workflows.reprocess.dry_run import describe_plan

                plan = describe_plan(team, settings, force)
                if team.is_root:
                    click.echo(plan)
            else:
                from hpcalt.reporting import write_report
                from hpcalt.workflows.reprocess.run import run_reprocessing

                run_reprocessing(team, settings, write_report, force)
