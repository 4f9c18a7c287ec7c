"""The report of a run, and the comparison of two.

A *scan* reads a large result in pieces, on all ranks, and adds up small sums. A *section* turns
sums into figures, tables and checks, on one rank.
"""

from hpcalt.config import Config
from hpcalt.store.folder import Folder


def write_report(folder: Folder, config: Config, run_digest: str) -> list[str]:
    """The last stage of a run. A run without a report never pays for importing the sections."""
    from hpcalt.reporting import report

    return report.write_report(folder, config, run_digest)
