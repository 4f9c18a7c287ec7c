"""hpcalt init."""

from pathlib import Path

import click


@click.command("init")
@click.argument("paths", nargs=-1, required=True, metavar="PATH...")
@click.option(
    "-o", "--output", default="hpcalt.toml", show_default=True, metavar="FILE",
    type=click.Path(dir_okay=False, path_type=Path), help="The config to write.",
)  # fmt: skip
@click.option(
    "--mission", metavar="NAME", help="The mission to take, and that of files that name none."
)
@click.option("--force", is_flag=True, help="Replace a config that exists.")
def command(paths: tuple[str, ...], output: Path, mission: str | None, force: bool) -> None:
    """Write a commented config for the data in files, folders or quoted globs."""
    from hpcalt.parallel.job import job
    from hpcalt.workflows.setup.starter_config import write_starter

    with job() as team:
        write_starter(team, paths, output, mission, force)
