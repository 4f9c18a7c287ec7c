"""Make and read reports in tests. Each is made once, since its figures take seconds."""

import csv
import json
from functools import cache
from pathlib import Path

from hpcalt.parallel.job import job


def make(run, output, *overrides, animation=None):
    """Write a run's report elsewhere, and give its results.json."""
    from hpcalt.reporting.report import remake_report

    with job() as team:
        return remake_report(team, Path(run), output, overrides, animation)


@cache
def shared_report(run):
    """The folder of the default report of a shared run, beside that run."""
    output = run.with_name(f"{run.name}-report")
    make(run, output)
    return output


def compare(one, other, output):
    from hpcalt.reporting.compare.comparison import compare_runs

    with job() as team:
        return compare_runs(team, one, other, output)


def results(report):
    return json.loads((report / "results.json").read_text())


def table(report, name):
    """The rows of one of a report's CSV files."""
    lines = (report / "data" / f"{name}.csv").read_text(encoding="utf-8").splitlines()
    return list(csv.DictReader(line for line in lines if not line.startswith("#")))


def page(report):
    return (report / "index.html").read_text(encoding="utf-8")


def checks(found):
    """Whether each check passed, by name."""
    return {check["name"]: check["passed"] for check in found["checks"]}


def skip_charts(monkeypatch):
    """For tests of numbers alone: matplotlib takes most of a small report's time."""
    from PIL import Image

    monkeypatch.setattr("hpcalt.reporting.sheet.rendered", lambda _: Image.new("L", (1, 1)))
