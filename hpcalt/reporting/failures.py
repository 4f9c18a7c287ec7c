"""An analysis that fails is named on the page and in the log, and the others go on."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from hpcalt.errors import HpcaltError, StoppedError

T = TypeVar("T")
log = logging.getLogger("hpcalt")


@dataclass(frozen=True)
class Failure:
    message: str
    exit_status: int


def attempt(work: Callable[[], T]) -> T | Failure:
    """The result of `work`, or why there is none."""
    try:
        return work()
    except StoppedError:
        raise
    except HpcaltError as error:
        return Failure(str(error), error.exit_status)
    except OSError as error:
        return Failure(str(error), 1)
    except Exception as error:
        log.warning("a part of the report failed:", exc_info=True)
        return Failure(f"{type(error).__name__}: {error}", 1)
