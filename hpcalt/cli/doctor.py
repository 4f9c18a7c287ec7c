"""hpcalt doctor."""

from pathlib import Path

import click

from hpcalt.errors import HpcaltError


@click.command("doctor")
@click.argument("folder", default=".", metavar="[DIR]", type=click.Path(path_type=Path))
def command(folder: Path) -> None:
    """Check MPI, threads, caches and parallel writing.

    DIR is where a run would write. On its own, this starts two ranks as a trial. Under mpirun or
    srun, it checks those ranks.
    """
    from hpcalt.parallel.job import job
    from hpcalt.parallel.launcher import under_launcher
    from hpcalt.workflows.setup.doctor import FAIL, examine, try_launcher

    trial = [] if under_launcher() else try_launcher(folder)
    with job() as team:
        findings = {finding.topic: finding for finding in (*examine(team, folder), *trial)}
        if team.is_root:
            click.echo("\n".join(map(str, findings.values())))
        if any(finding.verdict == FAIL for finding in findings.values()):
            raise HpcaltError("mend what is marked FAIL before you start a run")
