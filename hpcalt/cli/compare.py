"""hpcalt compare."""

from pathlib import Path

import click


@click.command("compare")
@click.argument("run_a", type=click.Path(path_type=Path))
@click.argument("run_b", type=click.Path(path_type=Path))
@click.option(
    "-o", "--output", metavar="DIR", type=click.Path(path_type=Path), default="comparison",
    show_default=True, help="The output folder.",
)  # fmt: skip
def command(run_a: Path, run_b: Path, output: Path) -> None:
    """Say whether RUN_B is better than RUN_A.

    Gives the change, B minus A, in crossover variance, variability and trend, over the data that
    both finished runs have. Every ± is a 95% confidence interval.
    """
    from hpcalt.parallel.job import job
    from hpcalt.reporting.compare.comparison import compare_runs
    from hpcalt.reporting.publishing import PAGE

    with job() as team:
        results = compare_runs(team, run_a, run_b, output)
        if team.is_root:
            for check in results["checks"]:
                click.echo(f"{check['name']}: {check['finding']}")
            click.echo(f"{results['verdict']['text']} See {output / PAGE}")
