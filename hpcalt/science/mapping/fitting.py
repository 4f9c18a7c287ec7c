"""Fit the covariance to samples from many sites at once, so that it varies smoothly by place.

Each parameter is a first guess by latitude, plus a shift that all sites share, plus a departure
that neighbouring sites mostly share. Every round takes one Newton step on the sum of the samples'
likelihoods and these priors. Few heights leave the first guess nearly as it is.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from hpcalt.geometry.sphere import RADIUS_KM, position_deg
from hpcalt.records import Array
from hpcalt.science.mapping.covariance import STD, Covariance, Sample
from hpcalt.science.mapping.likelihood import LOCAL_PARAMETERS, Evidence, evidence

# The parameters of a site: those of the signal and the shore, and factors on all missions' errors.
NAMES = (*list(Covariance.__dataclass_fields__)[:LOCAL_PARAMETERS], "noise", "long_error")
ERRORS = ("white_m", "short_m", "long_m")
ROUNDS = 6
_DRIFTS = slice(4, 6)
_FIRST_ERRORS_M = (0.025, 0.01, 0.015)
_ERROR_SPREAD = 1.0  # of the logarithm of a mission's error
_BIAS_SPREAD_M = 0.3
_LONGEST_STEP = 0.8
_LOCAL_PRECISION = 0.3  # with which a site is held to the shared shift, in units of its spread
_NEIGHBOUR_PRECISION = 1.0
_OVERLAP = 2.0  # samples share heights, so each counts for less


def _first_guess(latitude_deg: Array) -> tuple[Array, Array]:
    """The parameters by latitude, and their spreads. Both are shaped (place, parameter)."""
    one = np.ones_like(latitude_deg)
    tropical = 1 / (1 + (latitude_deg / 15) ** 2)
    north_km = 45 + 110 / (1 + (latitude_deg / 30) ** 2)
    sine = np.sin(np.radians(latitude_deg))
    rossby_km_per_day = 1 / (1 / 15 + sine**2 / 0.6)
    logs = np.log
    columns = [
        (0 * one, 0.4),
        (logs(north_km * (1 + 0.5 * tropical)), 0.3),
        (logs(north_km), 0.3),
        (logs(17 - 5 * tropical), 0.4),
        (-rossby_km_per_day * np.sqrt(1 - sine**2), 1 + 0.5 * rossby_km_per_day),
        (0 * one, 0.7 + 0.1 * rossby_km_per_day),
        (logs(0.03 * one), 0.5),
        (logs(900 + 900 * tropical), 0.45),
        (logs(650 * one), 0.4),
        (logs(25 * one), 0.5),
        (logs(0.04 * one), 0.7),
        (0 * one, 0.3),
        (0 * one, 0.4),
    ]
    return np.stack([c[0] for c in columns], -1), np.stack([c[1] * one for c in columns], -1)


def _correlations() -> Array:
    """Scales east and north tend to differ from the first guess together."""
    matrix = np.eye(len(NAMES))
    for east, north in ((1, 2), (7, 8)):
        matrix[east, north] = matrix[north, east] = 0.7
    return matrix


@dataclass(frozen=True)
class Given:
    """What the user has set by hand, in the names and units of `Covariance`."""

    signal: Mapping[str, float] = field(default_factory=dict)
    errors_m: Mapping[tuple[str, int], float] = field(default_factory=dict)  # by kind and mission

    @property
    def fixed(self) -> dict[str, float]:
        """The parameters of a site that are not fitted."""
        factors = {"long_error" if kind == "long_m" else "noise": 1.0 for kind, _ in self.errors_m}
        return {**self.signal, **factors}

    def is_complete(self, missions: int) -> bool:
        return len(self.fixed) == len(NAMES) and len(self.errors_m) == len(ERRORS) * missions


@dataclass(frozen=True)
class CovarianceField:
    """The covariance at any place, and the missions' biases."""

    sites: Array  # unit vectors
    spacing_km: float
    given: Given
    shared: Array  # this and `departures` are in units of the spreads
    departures: Array  # (site, parameter)
    log_errors: Array  # (kind, mission)
    bias_m: Array
    bias_error_m: Array

    @classmethod
    def first_guess(
        cls, sites: Array, spacing_km: float, missions: int, given: Given
    ) -> "CovarianceField":
        log_errors = np.log(np.outer(_FIRST_ERRORS_M, np.ones(missions)))
        for (kind, mission), error_m in given.errors_m.items():
            log_errors[ERRORS.index(kind), mission] = np.log(max(error_m, 1e-6))
        nothing = np.zeros(len(NAMES)), np.zeros((len(sites), len(NAMES)))
        return cls(sites, spacing_km, given, *nothing, log_errors, *np.zeros((2, missions)))

    def at(self, place: Array) -> Covariance:
        """At a unit vector, from the sites about it."""
        distance2 = np.sum((self.sites - place) ** 2, axis=1) * (RADIUS_KM / self.spacing_km) ** 2
        weights = np.exp(-2 * distance2)
        departure = np.sum(weights[:, None] * self.departures, axis=0) / (weights.sum() + 1e-4)
        return self._with(place, departure)

    def at_site(self, site: int) -> Covariance:
        return self._with(self.sites[site], self.departures[site])

    def _with(self, place: Array, departure: Array) -> Covariance:
        guess, spread = _first_guess(np.asarray(position_deg(place)[0]))
        theta = guess + spread * (self.shared + departure)
        values = np.exp(theta)
        values[_DRIFTS] = theta[_DRIFTS]
        named = dict(zip(NAMES, values.tolist(), strict=True)) | self.given.fixed
        noise, long_error = named.pop("noise"), named.pop("long_error")
        white_m, short_m, long_m = np.exp(self.log_errors) * [[noise], [noise], [long_error]]
        return Covariance(**named, white_m=white_m, short_m=short_m, long_m=long_m)

    def prepared(self, covariance: Covariance, sample: Sample) -> Sample:
        """A sample with the eddies' strength scaled, and the missions' biases removed."""
        points = sample.points.copy()
        points[STD] *= covariance.eddy_factor
        return replace(
            sample, points=points, height_m=sample.height_m - self.bias_m[sample.mission]
        )

    def evidence(self, site: int, sample: Sample) -> Evidence:
        covariance = self.at_site(site)
        return evidence(covariance, self.prepared(covariance, sample))

    def improved(
        self, found: Sequence[tuple[int, Evidence]], free_bias: Array
    ) -> "CovarianceField":
        """After one step, given each sample's site and evidence. `free_bias` is by mission."""
        step = _newton_step(self, found)
        local, shared, errors = np.split(step, [self.departures.size, -self.log_errors.size])
        local = local.reshape(self.departures.shape)
        spread = _first_guess(position_deg(self.sites)[0])[1]
        spread[:, _DRIFTS] = 0.5
        # Far from the answer a whole step overshoots, so long ones are cut short.
        whole = np.clip((local + shared) * spread, -_LONGEST_STEP, _LONGEST_STEP) / spread
        shared = np.clip(shared, -2, 2)
        errors = np.clip(errors, -_LONGEST_STEP, _LONGEST_STEP).reshape(self.log_errors.shape)
        return replace(
            self.with_biases(found, free_bias),
            shared=self.shared + shared,
            departures=self.departures + whole - shared,
            log_errors=self.log_errors + errors,
        )

    def with_biases(self, found: Sequence[tuple[int, Evidence]], free: Array) -> "CovarianceField":
        """Generalised least squares. A mission that meets no other keeps a bias of zero."""
        information = np.sum([e.bias_information for _, e in found], axis=0) / _OVERLAP
        gradient = np.sum([e.bias_gradient for _, e in found], axis=0) / _OVERLAP
        gradient -= self.bias_m / _BIAS_SPREAD_M**2
        inverse = np.linalg.inv(information[free][:, free] + np.eye(free.sum()) / _BIAS_SPREAD_M**2)
        bias_m, error_m = self.bias_m.copy(), np.zeros(len(free))
        bias_m[free] += inverse @ gradient[free]
        error_m[free] = np.sqrt(np.diagonal(inverse))
        return replace(self, bias_m=bias_m, bias_error_m=error_m)


def _site_precision(sites: Array, spacing_km: float) -> sparse.csr_array:
    """Holds each site to its neighbours, and more loosely to zero."""
    from scipy.spatial import KDTree

    one, other = KDTree(sites).query_pairs(1.5 * spacing_km / RADIUS_KM, output_type="ndarray").T
    strength = np.full(len(one), _NEIGHBOUR_PRECISION * 500 / spacing_km)
    links = sparse.coo_array((strength, (one, other)), shape=(len(sites),) * 2)
    links = links + links.T
    return sparse.csr_array(sparse.diags_array(links.sum(axis=1) + _LOCAL_PRECISION) - links)


def _newton_step(now: CovarianceField, found: Sequence[tuple[int, Evidence]]) -> Array:
    """For the departures, the shared shifts and the missions' errors, one after the other."""
    count, missions = len(NAMES), now.log_errors.shape[1]
    free_local = np.array([name not in now.given.fixed for name in NAMES])
    free_errors = [(k, m) not in now.given.errors_m for k in ERRORS for m in range(missions)]
    free = np.hstack([np.tile(free_local, len(now.sites) + 1), free_errors])
    within_site = np.linalg.inv(
        np.where(np.outer(free_local, free_local), _correlations(), np.eye(count))
    )
    prior = sparse.block_diag(
        [
            sparse.kron(_site_precision(now.sites, now.spacing_km), within_site),
            within_site,
            np.eye(3 * missions) / _ERROR_SPREAD**2,
        ],
        format="csr",
    )
    from_guess = now.log_errors - np.log(_FIRST_ERRORS_M)[:, None]
    gradient = -(prior @ np.hstack([now.departures.ravel(), now.shared, from_guess.ravel()]))

    # How a site's parameters move those of `Evidence`.
    moves = np.zeros((LOCAL_PARAMETERS + 3 * missions, count))
    moves[:LOCAL_PARAMETERS, :LOCAL_PARAMETERS] = np.eye(LOCAL_PARAMETERS)
    moves[LOCAL_PARAMETERS:-missions, -2] = moves[-missions:, -1] = 1
    of_errors = np.eye(len(moves))[:, LOCAL_PARAMETERS:]
    spreads = _first_guess(position_deg(now.sites)[0])[1]
    by_site: dict[int, list[Evidence]] = {}
    for site, one in found:
        by_site.setdefault(site, []).append(one)
    rows, blocks = [], []
    for site, own in by_site.items():
        jacobian = np.hstack([moves * spreads[site], moves * spreads[site], of_errors])
        unknowns = np.hstack(
            [site * count + np.arange(count), np.arange(now.departures.size, len(free))]
        )
        gradient[unknowns] += jacobian.T @ np.sum([e.gradient for e in own], axis=0) / _OVERLAP
        blocks.append(
            jacobian.T @ np.sum([e.information for e in own], axis=0) @ jacobian / _OVERLAP
        )
        rows.append(np.repeat(unknowns[:, None], len(unknowns), axis=1))
    where = np.ravel(rows), np.ravel(np.swapaxes(rows, 1, 2))
    information = sparse.csr_array(prior + sparse.coo_array((np.ravel(blocks), where), prior.shape))
    step = np.zeros(len(free))
    if free.any():
        step[free] = spsolve(information[free][:, free].tocsc(), gradient[free], "MMD_AT_PLUS_A")
    return step
