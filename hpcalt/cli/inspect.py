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

    Prints its format, mission, cycle, pass and times, the source of each correction, the terms
    that are empty and their alternatives, and the records that editing would reject. A folder or
    an archive stands for the data files in it.
    """
    from hpcalt.config.heights import HeightSettings
    from hpcalt.config.loading import config_at_hand
    from hpcalt.errors import InputError, UnreadableFileError
    from hpcalt.ingest.heights import HeightReader
    from hpcalt.ingest.several_files import parts_of
    from hpcalt.text import printable
    from hpcalt.workflows.setup.file_description import describe_file

    settings = config_at_hand(config, overrides)
    reader = HeightReader(HeightSettings.of(settings), settings.run.memory_mb)
    failures = []
    for file in files:
        try:
            parts = parts_of(file, settings)
        except UnreadableFileError as error:
            parts = []
            failures.append(printable(error))
        for path in parts:
            try:
                click.echo(describe_file(path, settings, reader))
            except UnreadableFileError as error:
                failures.append(printable(error))
    if failures:
        raise InputError("\n".join(failures))
