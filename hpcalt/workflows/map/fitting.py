"""Fit the covariance, and the biases that crossovers could not tell, to samples of the heights."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import numpy as np

from hpcalt.config import Config
from hpcalt.parallel.partition import even_share
from hpcalt.parallel.progress import steps
from hpcalt.records import Array
from hpcalt.science.mapping import sites as sampling
from hpcalt.science.mapping.coast import SeaMask
from hpcalt.science.mapping.covariance import Sample
from hpcalt.science.mapping.fitting import ROUNDS, CovarianceField, Given
from hpcalt.science.mapping.sites import Sites
from hpcalt.science.mapping.variability import Variability
from hpcalt.store.digests import digest
from hpcalt.workflows.map.sources import Sources
from hpcalt.workflows.map.work_files import Bins

_EPOCH_DAYS = 20
_MOST_EPOCHS = 48
_LEAST_SAMPLES, _MOST_SAMPLES = 40, 3000
_SAMPLES_PER_SOLVE = 0.1  # so the fit takes a small share of a long job
_FITTED = ("shared", "departures", "log_errors", "bias_m", "bias_error_m")
_ERROR_SETTINGS = {
    "white_noise_cm": "white_m",
    "short_error_cm": "short_m",
    "long_error_cm": "long_m",
}


@dataclass(frozen=True)
class FitPlan:
    sites: Sites
    samples: list[tuple[float, int]]  # the day and the site of each, in that order
    given: Given
    free_bias: Array  # by source


def given_by_hand(config: Config, sources: Sources) -> Given:
    """[map.covariance], in the names and units of the science."""
    signal = config.map.covariance.model_dump(exclude_none=True)
    errors_m = {
        (kind, k): error_cm / 100
        for setting, kind in _ERROR_SETTINGS.items()
        for name, error_cm in signal.pop(setting).items()
        for k in sources.named(name, config, f"map.covariance.{setting}")
    }
    if signal.pop("eddy_std_cm", None):
        signal["eddy_factor"] = 1.0  # of a variability that is then uniform
    for name in [name for name in signal if name.endswith("_cm")]:
        signal[name.removesuffix("cm") + "m"] = signal.pop(name) / 100
    return Given(signal, errors_m)


def plan_samples(
    sites: int, heights_by_day: Sequence[dict[int, int]], days: Array, solves: int
) -> list[tuple[float, int]]:
    """Spread samples over the days that have heights, with each mission in some of them."""
    first, last = days[0] - sampling.REACH.days, days[-1] + sampling.REACH.days
    near = [{day: n for day, n in own.items() if first <= day <= last} for own in heights_by_day]
    near = [own for own in near if own] or [own for own in heights_by_day if own]
    wanted = min(max(round(_SAMPLES_PER_SOLVE * solves), _LEAST_SAMPLES, sites), _MOST_SAMPLES)
    flown = np.array(sorted(sum(map(Counter, near), Counter[int]())))
    count = min(
        math.ceil((flown[-1] - flown[0] + 1) / _EPOCH_DAYS), len(flown), _MOST_EPOCHS, wanted
    )
    epochs = [float(part[len(part) // 2]) for part in np.array_split(flown, count)]
    for own in near:
        own_days = np.array(sorted(own))
        others = [day for other in near if other is not own for day in other]
        shared = own_days[np.isin(own_days // 10, np.array(others) // 10)]
        own_days = shared if len(shared) else own_days  # where it can be compared with another
        if np.abs(np.subtract.outer(own_days, epochs)).min() > sampling.HALF_DAYS + 2:
            epochs.append(float(own_days[len(own_days) // 2]))
    each = min(math.ceil(max(wanted, len(epochs)) / sites), len(epochs))
    chosen = {
        (epochs[(site + k * len(epochs) // each) % len(epochs)], site)
        for site in range(sites)
        for k in range(each)
    }
    return sorted(chosen)


def fit_covariance(
    bins: Bins, plan: FitPlan, sea: SeaMask, variability: Variability, most_bytes: float, how: str
) -> tuple[CovarianceField, str]:
    """Collective. Also gives the digest of the result."""
    folder, sites = bins.folder, plan.sites
    guess = CovarianceField.first_guess(
        sites.places, sites.spacing_km, len(plan.free_bias), plan.given
    )
    given = plan.given.signal, sorted(plan.given.errors_m.items())
    stage_digest = digest(
        bins.digest, how, sites.places.tolist(), plan.samples, given, plan.free_bias.tolist()
    )

    if guess.given.is_complete(len(plan.free_bias)) and not plan.free_bias.any():
        return guess, stage_digest

    def fit() -> dict[str, list[float]]:
        samples = _own_samples(bins, plan, sea, variability, most_bytes)
        field = _fitted(bins, guess, samples, plan.free_bias)
        return {name: getattr(field, name).tolist() for name in _FITTED}

    found = folder.once("covariance", stage_digest, (), fit)
    fitted: dict[str, Any] = {name: np.array(found[name]) for name in _FITTED}
    return replace(guess, **fitted), stage_digest


def _own_samples(
    bins: Bins, plan: FitPlan, sea: SeaMask, variability: Variability, most_bytes: float
) -> list[tuple[int, Sample]]:
    team, samples = bins.folder.team, []
    reach_days = sampling.HALF_DAYS + sampling.REACH.days
    for day, together in groupby(even_share(plan.samples, team.size, team.rank), lambda s: s[0]):
        numbers = [site for _, site in together]
        tiles = [plan.sites.tiles[site] for site in numbers]
        heights = bins.by_tile(
            tiles, (day - reach_days, day + reach_days), sampling.REACH.km, most_bytes
        )
        for site, tile, near in zip(numbers, tiles, heights, strict=True):
            if sample := sampling.sample_at(tile, day, near, sea, variability):
                samples.append((site, sample))
    return samples


def _fitted(
    bins: Bins, field: CovarianceField, samples: list[tuple[int, Sample]], free_bias: Array
) -> CovarianceField:
    team = bins.folder.team

    def after_round(now: CovarianceField, biases_only: bool) -> CovarianceField:
        own = [(site, now.evidence(site, sample)) for site, sample in samples]
        found = [one for part in team.gather(own) for one in part]
        step = now.with_biases if biases_only else now.improved
        return team.on_root(lambda: step(found, free_bias) if found else now)

    # Biases come first, or they would be taken for errors of the passes.
    for biases_only in steps(team, "covariance", [True] * int(free_bias.any()) + [False] * ROUNDS):
        field = after_round(field, biases_only)
    return field
