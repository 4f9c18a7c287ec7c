"""The default adjustment of a window, in two fits.

The first, with the priors of the 1994 method, gives residuals. They show the bad passes and the
noise. With that noise the data give the orbit error's prior, and the second fit is the estimate.
"""

from dataclasses import dataclass

import numpy as np

from hpcalt.records import Array
from hpcalt.science.crossovers.orbit_error import PassFit
from hpcalt.science.crossovers.smooth import amplitudes, noise
from hpcalt.science.crossovers.smooth.amplitudes import ORDER, TERMS
from hpcalt.science.crossovers.smooth.large_scale import LargeScaleOcean
from hpcalt.science.crossovers.smooth.network import Network
from hpcalt.science.crossovers.smooth.priors import (
    HARMONIC_OF_TERM,
    ROUGH_SHARE,
    Prior,
    estimate_prior,
    prior_of_a_small_region,
)
from hpcalt.science.crossovers.smooth.solver import Model

_FIRST_TOLERANCE, _TOLERANCE = 3e-2, 2e-3
_SHORT_PASS_SEGMENTS = 4
_OCEAN_BAND = 2.6  # the width of the frequencies that the ocean takes, in cycles per its period
# 1, sin u and cos 2u are the same on ascending and descending passes; cos u and sin 2u change sign.
_SYMMETRY = np.array([1, -1, 1, 1, -1])


@dataclass(frozen=True)
class FirstGuess:
    """The priors of the first fit."""

    variance_m2: float  # of each amplitude
    group_correlation: float  # over two revolutions
    noise_m2: Array  # of each crossover


class SmoothFit:
    """Makes the first fit at once. `residual_m` is what it leaves of every difference."""

    def __init__(
        self,
        network: Network,
        difference_m: Array,
        used: Array,
        guess: FirstGuess,
        ocean_period_days: float,
    ) -> None:
        self._network, self._ocean_period_days = network, ocean_period_days
        self._difference_m, self._noise_m2 = difference_m.astype(np.float32), guess.noise_m2
        self._model = model = Model(network, LargeScaleOcean(network, ocean_period_days))
        # Nearly Gaussian in time, so that this fit is too stiff to bend to one bad pass.
        groups, correlation = np.arange(ORDER + 1) / 2, guess.group_correlation
        shape = (1 - ROUGH_SHARE) * correlation ** (groups**2) + ROUGH_SHARE * correlation**groups
        covariance_m2 = guess.variance_m2 * shape
        weights = (used / guess.noise_m2).astype(np.float32)
        first = model.solve(
            self._difference_m, weights, np.tile(covariance_m2, (TERMS, 1)), _FIRST_TOLERANCE
        )
        self._first = first
        self.residual_m = self._difference_m - model.differences_m(first.knots_m, first.ocean)

    def finish(self, used: Array, lag_days: Array) -> PassFit:
        """The estimate from the crossovers `used`, by pass through the network's cycles."""
        network, model, track = self._network, self._model, self._network.track
        fit = PassFit.none(network.cycles * track.passes, len(used))
        if not used.any():
            return fit
        weights = used / noise.local_variance_m2(network, self.residual_m, used, lag_days)
        weights /= noise.correlation_factor(network, self.residual_m, weights)
        ocean_m = model.differences_m(np.zeros_like(self._first.knots_m), self._first.ocean)
        with_sea = bool(np.all(network.passes >= 0))
        prior = estimate_prior(network, self._difference_m - ocean_m, weights, with_sea)
        if not prior.variance_m2.any() and network.segments_per_pass <= _SHORT_PASS_SEGMENTS:
            prior = prior_of_a_small_region(
                self._difference_m[used], self._noise_m2[used], lag_days[used]
            )
        fit.prior_m2[:] = prior.variance_m2.sum(axis=1)[HARMONIC_OF_TERM]
        if not prior.variance_m2.any():
            return fit

        found = model.solve(
            self._difference_m, weights, prior.at_knots_m2(track.period_s), _TOLERANCE
        )
        fit.coefficients_m[:] = fit.fitted_m[:] = amplitudes.to_passes(found.knots_m)
        at_knots_m2 = found.covariances_m2[0]
        variance_m2 = np.repeat(at_knots_m2[:-1] + at_knots_m2[1:], 2, axis=0) / 2
        total_m2 = prior.covariance_m2(np.zeros(1))[:, 0]
        variance_m2 += self._unseen_share(prior) * (total_m2 - variance_m2)
        fit.errors_m[:] = np.sqrt(variance_m2)
        residual_m = self._difference_m - model.differences_m(found.knots_m, found.ocean)
        fit.left_out_m[:] = residual_m * model.left_out_gain(found, weights)
        return fit

    def _unseen_share(self, prior: Prior) -> Array:
        """The share of each term's variance that looks like the ocean, and so stays in the heights.

        At one place the satellite passes at whole days, so it is half the spectrum around every
        multiple of one cycle a day; around zero it is all for a symmetric term, and else none.
        """
        band_per_day = 1 / self._network.span_days
        if self._ocean_period_days:
            band_per_day = max(band_per_day, _OCEAN_BAND / self._ocean_period_days)
        hourly = prior.covariance_m2(3600.0 * np.arange(-240, 241))
        density_days = hourly[:, ::24].sum(axis=1) + _SYMMETRY * hourly.sum(axis=1) / 24
        return np.clip(band_per_day / 2 * density_days / hourly[:, 240], 0, 1)
