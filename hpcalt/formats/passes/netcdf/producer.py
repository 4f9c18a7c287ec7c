"""The producer's own anomaly: the recipe that it states, and whether a sum gives it."""

import re

import numpy as np

from hpcalt.formats.passes.netcdf.columns import Columns, is_empty
from hpcalt.formats.source import terms_of
from hpcalt.records import TERMS
from hpcalt.tables.columns import NAME_PATTERNS

SUMMED = ("altitude", "range", *TERMS)
_AGREEMENT_M = 0.002  # the producers round their anomaly and each of its terms
_DISAGREEING_SHARE = 0.02
_LARGEST_M = 3.0  # larger anomalies are rejected anyway, and may overflow their packing
_IN_BRACKETS = re.compile(r"\(([\w/]+)[ ,)]")


def disagreement(columns: Columns, recipe: dict[str, str]) -> str:
    """How a recipe's sum misses its `anomaly`, in words; empty if they agree."""
    anomaly_m = columns.values("anomaly", recipe["anomaly"])
    miss_m = columns.values("altitude", recipe["altitude"]) - anomaly_m
    for quantity in filter(recipe.__contains__, SUMMED[1:]):
        miss_m -= columns.values(quantity, recipe[quantity])
    miss_m = np.abs(miss_m[np.abs(anomaly_m) < _LARGEST_M])
    allowed_m = max([_AGREEMENT_M, *columns.too_coarse(recipe["anomaly"]).values()])
    wrong, tried = np.count_nonzero(miss_m > allowed_m), np.count_nonzero(miss_m >= 0)
    if wrong <= _DISAGREEING_SHARE * tried:
        return ""
    typical_mm = 1000 * np.median(miss_m[miss_m > allowed_m])
    return f"in {wrong:,} of {tried:,} records, typically by {typical_mm:.0f} mm"


def stated_recipe(columns: Columns, anomaly: str) -> dict[str, str]:
    """The variables that an anomaly's comment names in brackets, summed by quantity."""
    parts: dict[str, list[str]] = {}
    for name in _named_in_comment(columns, terms_of(anomaly)[0][1]):
        short = name.rpartition("/")[2]
        found = [quantity for quantity in SUMMED if re.search(NAME_PATTERNS[quantity], short)]
        is_term = found and not re.search(NAME_PATTERNS["other"], short)
        if is_term and not is_empty(columns.values(found[0], name)):
            parts.setdefault(found[0], []).append(name)
    return {"anomaly": anomaly} | {quantity: " + ".join(names) for quantity, names in parts.items()}


def _named_in_comment(columns: Columns, variable: str, depth: int = 0) -> list[str]:
    file, names = columns.file, []
    beside = variable[: variable.rfind("/") + 1]
    for word in _IN_BRACKETS.findall(file.text("comment", variable)):
        word = word.removeprefix(f"/{file.group}/")
        name = next(filter(file.has, (beside + word, word)), None)
        if name and "geo_corrections" in name and not depth:  # Sentinel-6's subtotal
            names += _named_in_comment(columns, name, 1)
        elif name:
            names.append(name)
    return list(dict.fromkeys(names))
