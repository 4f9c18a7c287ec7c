"""python -m benchmarks [NAME...]: exits with 1 if answers disagree or a ratio falls short."""

import os
import sys
from pathlib import Path

import click

from hpcalt.parallel.launcher import prepare_environment

prepare_environment()  # one thread, for the peers too

from benchmarks import crossovers, gridding, limits, mapping, mission, mss, reading  # noqa: E402
from benchmarks.harness import Inputs, MissingPeerError  # noqa: E402

BENCHMARKS = {
    "gaussian": gridding.gaussian,
    "bins": gridding.bins,
    "mgdr": reading.mgdr,
    "netcdf": reading.netcdf,
    "limits": limits.limits,
    "help": mission.start_up,
    "mission": mission.mission,
    "year": mission.year,
    "crossovers": crossovers.crossovers,
    "mss": mss.bubbles,
    "map": mapping.peers,
    "map-month": mapping.global_month,
}


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(list(BENCHMARKS)))
@click.option("--scratch", default="scratch", help="Keeps 15 GB of simulations and runs.")
@click.option("--real-data", default=os.environ.get("HPCALT_TEST_DATA", "../shared/data"))
def main(names: tuple[str, ...], scratch: str, real_data: str) -> None:
    """Measure hpcalt beside its peers. Run it while nothing else runs."""
    inputs, met = Inputs(Path(scratch).absolute(), Path(real_data)), True
    inputs.scratch.mkdir(parents=True, exist_ok=True)
    for name in names or BENCHMARKS:
        try:
            for row in BENCHMARKS[name](inputs):
                print(row, flush=True)
                met &= row.met
        except MissingPeerError as error:
            print(f"skip  {name}: {error}", flush=True)
    sys.exit(not met)


main()
