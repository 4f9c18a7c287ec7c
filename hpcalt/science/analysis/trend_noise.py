"""The errors of least-squares terms, under noise that may have a long memory.

The noise is white noise plus one of these, in a ratio that is not known either:

- flicker noise, whose spectrum goes as 1 / f;
- a first-order autoregression, with a correlation of exp(−|Δt| / τ).

Flicker noise is a sum of autoregressions of equal variance, with τ an octave apart. So every model is
a sum of the same few covariances, at any times, even or not.

A record cannot show its own slowest noise, since the fitted terms take that up. The models are
therefore held against *contrasts*: slow cosines, made orthogonal to the terms (restricted likelihood,
as in Müller and Watson 2008). The variance of a term is its mean over the models, each weighted by its
prior times its likelihood.
"""

from functools import cache

import numpy as np

from hpcalt.jit import kernel
from hpcalt.records import Array
from hpcalt.science.analysis.uncertainty import student

_TAU_YEARS = 2.0 ** np.arange(-6, 7)
# Flicker noise is as likely as none. Steeper spectra are left out: no record of altimetry can tell them
# from El Niño, and they make the intervals of global mean sea level four to six times too wide.
_WHITE_PRIOR = _FLICKER_PRIOR = 1.0
_AUTOREGRESSION_PRIORS = dict.fromkeys(2.0 ** np.arange(-5, 1), 0.1) | {2.0: 0.01}  # by τ in years
_LONGEST_MEMORY_YEARS = 1.0  # each year counts as one degree of freedom at least
_RATIOS = 2.0 ** np.arange(1, 17)  # of the other noise to the white, in the slowest contrast
_CONTRASTS_PER_YEAR, _FEWEST_CONTRASTS, _MOST_CONTRASTS = 6.4, 64, 128


@kernel
def _running_sums(decay: Array, columns: Array) -> Array:
    """s[i] = columns[i] + decay[i] s[i − 1]. Then cᵀ exp(−|Δt| / τ) c is cᵀ (2 s − c)."""
    sums = columns.copy()
    for i in range(1, len(sums)):
        for k in range(sums.shape[1]):
            sums[i, k] += decay[i] * sums[i - 1, k]
    return sums


@cache
def _shapes() -> tuple[Array, Array]:
    """Each kind of coloured noise as variances by τ, and its prior."""
    shapes = [np.ones(len(_TAU_YEARS)), *(tau == _TAU_YEARS for tau in _AUTOREGRESSION_PRIORS)]
    return np.array(shapes), np.array([_FLICKER_PRIOR, *_AUTOREGRESSION_PRIORS.values()])


class NoiseModels:
    """All that depends on the times alone, so that many series can share it.

    Parameters
    ----------
    years
        In order, shaped (n,).
    design
        The terms that are signal, shaped (n, terms).
    estimators
        Shaped (n, estimates): each column gives one estimate as a weighted sum of the series.
    """

    def __init__(self, years: Array, design: Array, estimators: Array) -> None:
        self._decays = np.exp(-np.diff(years, prepend=years[0]) / _TAU_YEARS[:, None])
        self._contrasts = self._slow_contrasts(years, design)
        shapes, priors = _shapes()

        coloured = shapes @ self._variances(self._contrasts)
        strength = _RATIOS[:, None, None] / coloured.max(axis=1, keepdims=True)
        # A row for each model, white noise first. The white noise has a variance of one.
        count = coloured.shape[1]
        self._of_contrasts = np.vstack(
            [np.ones(count), 1 + (strength * coloured).reshape(-1, count)]
        )
        white = estimators.T @ estimators
        added = strength[..., None] * np.tensordot(shapes, self._covariances(estimators), 1)
        self._of_estimates = np.concatenate([white[None], white + added.reshape(-1, *white.shape)])
        prior = np.append(_WHITE_PRIOR, np.tile(priors / len(_RATIOS), len(_RATIOS)))
        self._log_weight = np.log(prior) - 0.5 * np.log(self._of_contrasts).sum(axis=1)
        # Slow noise is seen only a few times in a record, however many values that has.
        memory_years = np.minimum(2 * (shapes * _TAU_YEARS).max(axis=1), _LONGEST_MEMORY_YEARS)
        freedom = np.clip(np.ptp(years) / memory_years, 2, count)
        self._factors = student(np.append(count, np.tile(freedom, len(_RATIOS))))

    def _slow_contrasts(self, years: Array, design: Array) -> Array:
        """Orthonormal columns that are independent under white and under flicker noise."""
        n, terms = design.shape
        wanted = np.clip(_CONTRASTS_PER_YEAR * np.ptp(years), _FEWEST_CONTRASTS, _MOST_CONTRASTS)
        # The first three cosines are all but the constant, the line and the parabola.
        half_turns = 3 + np.arange(min(int(wanted), n - max(terms, 3)))
        cosines = np.cos(np.pi / n * np.outer(np.arange(n) + 0.5, half_turns))
        contrasts = np.ascontiguousarray(np.linalg.qr(np.hstack([design, cosines])).Q[:, terms:])
        flicker = contrasts.T @ sum(_running_sums(decay, contrasts) for decay in self._decays)
        return contrasts @ np.linalg.eigh(flicker + flicker.T).eigenvectors

    def _variances(self, columns: Array) -> Array:
        """Of weighted sums of each autoregression, shaped (τ, column)."""
        sums = (_running_sums(decay, columns) for decay in self._decays)
        return 2 * np.array([np.einsum("ik,ik->k", columns, s) for s in sums]) - (columns**2).sum(0)

    def _covariances(self, columns: Array) -> Array:
        """The same, shaped (τ, column, column)."""
        columns = np.ascontiguousarray(columns)
        half = np.array([columns.T @ _running_sums(decay, columns) for decay in self._decays])
        return half + half.swapaxes(1, 2) - columns.T @ columns

    def covariance95(self, values: Array) -> Array:
        """Of the estimates from one series, widened so that its roots are 95% half-widths."""
        squares = ((values - values.mean()) @ self._contrasts) ** 2
        if not squares.any():
            return np.zeros(self._of_estimates.shape[1:])
        white_variance = (squares / self._of_contrasts).mean(axis=1)
        log_weight = self._log_weight - 0.5 * len(squares) * np.log(white_variance)
        weight = np.exp(log_weight - log_weight.max())
        scale = white_variance * self._factors**2
        return np.tensordot(weight / weight.sum() * scale, self._of_estimates, 1)
