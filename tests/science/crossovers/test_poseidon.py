import numpy as np
import pytest

from hpcalt.science.crossovers.poseidon import Bias, bias_of_cycle, combined


def cycle(bias_m, passes, each, seed=0):
    rng = np.random.default_rng(seed)
    of_pass = np.repeat(np.arange(passes), each)
    difference_m = bias_m + rng.normal(0, 0.03, passes)[of_pass] + rng.normal(0, 0.05, len(of_pass))
    return bias_of_cycle(difference_m, np.full(len(of_pass), 25e-4), of_pass, 0.3)


def test_a_bias_as_large_as_the_edit_is_not_clipped():
    assert cycle(-0.28, 254, 60).value_m == pytest.approx(-0.28, abs=0.005)


def test_the_error_allows_for_what_a_pass_shares():
    found = [cycle(0, 20, 750, seed) for seed in range(100)]
    ratio = np.std([b.value_m for b in found]) / np.mean([b.error_m for b in found])
    assert 0.8 < ratio < 1.15


def test_one_pass_shows_no_bias():
    assert cycle(0.1, 1, 60) is None and cycle(0.1, 0, 0) is None and combined([]) is None


def test_cycles_that_disagree_widen_the_error():
    alike = combined([Bias(0.010, 0.002, 9), Bias(0.012, 0.002, 9)])
    assert alike == Bias(0.011, pytest.approx(0.002 / 2**0.5), 18)
    assert combined([Bias(0.0, 0.002, 9), Bias(0.02, 0.002, 9)]).error_m == pytest.approx(0.01)
