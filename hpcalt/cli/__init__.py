"""The command line. Each module here defines one `command`, which parses, calls and prints.

Commands import what they need inside their function, so that `--help` stays quick.
"""

import atexit
import gc
import importlib
import logging
import pkgutil
import socket
import sys
import time
import traceback
from typing import NoReturn

import click

from hpcalt.errors import HpcaltError, InputError
from hpcalt.parallel import launcher
from hpcalt.version import VERSION

_WAIT_FOR_RANK_0_S = 3.0


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        names = (module.name for module in pkgutil.iter_modules(__path__))
        return sorted(name for name in names if not name.startswith("_"))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        return importlib.import_module(f"{__name__}.{cmd_name}").command


class _LogLine(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return "warning: " * (record.levelno >= logging.WARNING) + record.getMessage()


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(VERSION, prog_name="hpcalt")
def hpcalt() -> None:
    """Reprocess satellite radar altimetry into sea level, on a laptop or under mpirun."""


def main() -> None:
    """Run a command, turning an error that is meant for users into one message and a status."""
    launcher.prepare_environment()
    # Searching the libraries' objects for cycles, as they load and at exit, takes half a second.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    handler = logging.StreamHandler()
    handler.setFormatter(_LogLine())
    log = logging.getLogger("hpcalt")
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    log.propagate = False  # pyTMD gives the root logger a handler, which would repeat each line
    launched = launcher.under_launcher()
    try:
        status = hpcalt(prog_name="hpcalt", standalone_mode=not launched)
    except click.ClickException as error:
        _end_launched_job(InputError(error.format_message()))
    except Exception as error:  # noqa: BLE001  (it is printed below)
        if launched and not launcher.is_shared(error):
            _end_launched_job(error)
        if launcher.launched_rank() == 0:
            click.echo(_explained(error), err=True)
        status = getattr(error, "exit_status", 1)
    sys.exit(status)


def _explained(error: Exception, place: str = "") -> str:
    if isinstance(error, HpcaltError):
        return f"hpcalt: {place}{error}"
    return f"hpcalt: {place}\n" * bool(place) + "".join(traceback.format_exception(error)).rstrip()


def _end_launched_job(error: Exception) -> NoReturn:
    """Report an error that the other ranks may not have met, and leave none of them waiting."""
    place = ""
    if rank := launcher.launched_rank():
        # If rank 0 has met it too, it speaks for all and ends this process meanwhile.
        time.sleep(_WAIT_FOR_RANK_0_S)
        place = f"rank {rank} on {socket.gethostname()}: "
    click.echo(_explained(error, place), err=True)
    launcher.abort_launch(getattr(error, "exit_status", 1))
