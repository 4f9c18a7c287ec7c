"""hpcalt init."""

from pathlib import Path

import click

from hpcalt.cli._shared import (
    gauge_overrides,
    gauges_option,
    selection_options,
    selection_overrides,
    set_option,
)


@click.command("init")
@click.argument("paths", nargs=-1, required=True, metavar="PATH...")
@click.option(
    "-o", "--output", default="hpcalt.toml", show_default=True, metavar="FILE",
    type=click.Path(dir_okay=False, path_type=Path), help="The config to write.",
)  # fmt: skip
@click.option(
    "--mission", metavar="NAME", help="The mission to take, and that of files that name none."
)
@selection_options()
@gauges_option
@set_option
@click.option("--force", is_flag=True, help="Replace a config that exists.")
def command(
    paths: tuple[str, ...],
    output: Path,
    mission: str | None,
    gauges: tuple[str, ...],
    overrides: tuple[str, ...],
    force: bool,
    **selection: str | None,
) -> None:
    """Write a commented config for the data in files, folders or quoted globs."""
    from hpcalt.config import load_config
    from hpcalt.parallel.job import job
    from hpcalt.workflows.setup.starter_config import write_starter

    with job() as team:
        changes = [*overrides, *selection_overrides("input", **selection), *gauge_overrides(gauges)]
        config = load_config({"input": {"mission": mission}}, paths, overrides=changes)
        write_starter(team, config, output, force)
