"""hpcalt inspect."""

from pathlib import Path

import click

from hpcalt.cli._shared import set_option


@click.command("inspect")
@click.argument(
    "files", nargs=-1, required=True, metavar="FILE...", type=click.Path(path_type=Path)
)
@click.option("--config", metavar="FILE", help="A TOML file.  [default: ./hpcalt.toml, if any]")
@set_option
def command(files: tuple[Path, ...], config: str | None, overrides: tuple[str, ...]) -> None:
    """Say what a data file holds, and what a run would do with it.

    Prints its format, mission, cycle, pass and times, the source of each correction, and the
    records that editing would reject.
    """
    from hpcalt.config.loading import config_at_hand
    from hpcalt.errors import InputError, UnreadableFileError
    from hpcalt.text import printable
    from hpcalt.workflows.setup.file_description import describe_file

    settings = config_at_hand(config, overrides)
    failures = []
    for path in files:
        try:
            click.echo(describe_file(path, settings))
        except UnreadableFileError as error:
            failures.append(printable(error))
    if failures:
        raise InputError("\n".join(failures))
