"""The ranks of a job, and the few ways in which they talk."""

import logging
from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

from hpcalt.errors import StoppedError
from hpcalt.parallel.stopping import stop_cause

T = TypeVar("T")
log = logging.getLogger("hpcalt")


class Team:
    """One rank on its own, which needs no MPI library. `MpiTeam` is the same for many.

    Every method but `info` and `warn` is collective: all ranks call it, in the same order.
    """

    rank = 0
    size = 1
    has_range_locks = True  # where the job writes; see `file_locks.probe_range_locks`

    @property
    def is_root(self) -> bool:
        return self.rank == 0

    def share(self, item: T) -> list[T]:
        """Give every rank a small item from each, in rank order. Also serves as a barrier."""
        return [item]

    def gather(self, item: T) -> list[T]:
        """Give rank 0 an item of any size from each rank; the others get an empty list."""
        return [item]

    def exchange(self, outgoing: Sequence[T]) -> list[T]:
        """Send item i, of any size, to rank i, and return what each rank sent here."""
        return list(outgoing)

    def exchange_with(self, outgoing: Mapping[int, T], senders: Sequence[int]) -> dict[int, T]:
        """Send to some ranks and receive from `senders`. Only the ranks named take part."""
        return {sender: outgoing[sender] for sender in senders}

    def on_root(self, work: Callable[[], T]) -> T:
        """Run `work` on rank 0 alone. Every rank gets its result, or its HpcaltError."""
        return work()

    def fail(self, error: BaseException) -> None:
        """End the job for an error of this rank. Returns only if all ranks have failed."""

    def close(self) -> None:
        """Give back what the team holds of MPI."""

    def check_stop(self) -> None:
        """Raise StoppedError on all ranks if any has been asked to stop."""
        if cause := max(self.share(stop_cause())):
            raise StoppedError(f"stopped {cause}; run the same command to go on from here")

    def info(self, message: str) -> None:
        """Log a line once, however many ranks there are."""
        if self.is_root:
            log.info("%s", message)

    def warn(self, message: str) -> None:
        if self.is_root:
            log.warning("%s", message)
