import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hpcalt.records import REASON, HighRate, Records
from hpcalt.science.alongtrack import timemean
from hpcalt.science.alongtrack.interpolation import bracket, interpolate
from hpcalt.science.alongtrack.recombination import recombine

STEP_S = 1.08
OFFSETS_S = (np.arange(10) - 4.5) * STEP_S / 10


def carried(time_s, values, reasons, target_s, hold_ends=False):
    left, weight, _, why = bracket(time_s, reasons, target_s, 1.5, hold_ends)
    out = np.empty(len(target_s))
    interpolate(values, left, weight, out)
    return out, why


@settings(max_examples=30)
@given(st.integers(0, 1000))
def test_interpolation_is_linear_and_never_bridges_a_gap(seed):
    rng = np.random.default_rng(seed)
    time_s = (np.arange(60) * STEP_S + rng.random())[rng.random(60) > 0.15]
    values, reasons = (
        rng.normal(size=len(time_s)),
        5 * (rng.random(len(time_s)) < 0.15).astype("u1"),
    )
    target_s = np.arange(-2.0, 70)
    found, why = carried(time_s, values, reasons, target_s)
    good_s = time_s[reasons == 0]
    for target, value, code in zip(target_s, found, why, strict=True):
        before, after = good_s[good_s <= target], good_s[good_s > target]
        if np.abs(good_s - target).min() <= 0.005:
            continue
        bracketed = len(before) and len(after) and after[0] - before[-1] <= 1.5
        assert (code == 0) == bool(bracketed) == np.isfinite(value)
        if bracketed:
            assert value == pytest.approx(np.interp(target, time_s, values))


def test_a_missing_point_says_why():
    time_s, reasons = np.array([0.2, 1.2, 2.2, 6.2]), np.uint8([0, 0, REASON["ice"], 0])
    _, why = carried(time_s, np.ones(4), reasons, np.arange(1.0, 7))
    assert why.tolist() == [REASON[n] for n in ("valid", "ice", *["no_record"] * 3, "beside_gap")]


def test_only_the_ends_of_a_pass_hold_a_near_record():
    arguments = np.array([0.3, 1.3, 2.7]), np.array([1.0, 2, 3]), np.zeros(3, "u1"), np.arange(4.0)
    np.testing.assert_allclose(carried(*arguments, hold_ends=True)[0], [1, 1.7, 2.5, 3])
    np.testing.assert_allclose(carried(*arguments)[0], [np.nan, 1.7, 2.5, np.nan])


def recombined(time_s, height, anomaly, sample_offsets, target_s):
    reasons, offsets = np.zeros(len(time_s), "u1"), np.tile(OFFSETS_S, (len(time_s), 1))
    samples = HighRate(offsets, sample_offsets)
    records = Records(None, time_s, time_s, time_s, {"height": height}, samples)
    left, weight, _, _ = bracket(time_s, reasons, target_s, 1.5, False)
    out = np.empty(len(target_s))
    interpolate(anomaly, left, weight, out)
    recombine(records, anomaly, reasons, 1.5, ((left, weight, out),))
    return out


@pytest.mark.parametrize("bias_in_samples", [0, 0.015])
def test_recombination_is_a_line_through_the_ten_nearest_samples(bias_in_samples):
    rng = np.random.default_rng(1)
    time_s = np.arange(300) * STEP_S  # over two tiles
    sample_s = time_s[:, None] + OFFSETS_S
    truth = rng.normal(0, 0.06, sample_s.shape)
    truth[rng.random(truth.shape) < 0.05] = np.nan

    def line_at(t, times, values):
        known = np.isfinite(values)
        return np.polyfit(times[known] - t, values[known], 1)[1]

    anomaly = np.array([line_at(*row) for row in zip(time_s, sample_s, truth, strict=True)])
    slope = 0.6  # of the mean surface, in m/s: 10 cm/km
    height = anomaly + slope * time_s
    offsets = truth + slope * sample_s - height[:, None] + bias_in_samples
    target_s = np.arange(1.0, 321) + 0.013
    found = recombined(time_s, height, anomaly, offsets, target_s)
    for target, value in zip(target_s, found, strict=True):
        nearest = np.argsort(abs(sample_s.ravel() - target))[:10]
        assert value == pytest.approx(
            line_at(target, sample_s.flat[nearest], truth.flat[nearest]), abs=1e-6
        )


def test_without_samples_the_linear_value_stays_and_a_wild_one_is_dropped():
    time_s, anomaly = np.array([0, STEP_S]), np.array([0.0, 0.108])
    offsets = np.tile(0.1 * OFFSETS_S, (2, 1))
    offsets[0, 8] = 4.0
    for samples in (offsets, offsets * np.nan):
        assert recombined(time_s, anomaly, anomaly, samples, np.array([0.5])) == pytest.approx(
            0.05, abs=1e-6
        )


def test_time_mean_equals_numpy():
    rng = np.random.default_rng(2)
    values = rng.normal(30, 0.1, (9, 2, 50)).astype(np.float32)
    values[rng.random(values.shape) < 0.2] = np.nan
    sums = np.zeros((3, 3, 50))
    for cycle in values:
        timemean.accumulate(cycle, np.array([2, 0]), np.array([0, 10]), np.array([50, 40]), sums)
    count, mean, spread = (a.reshape(3, 50) for a in timemean.mean_and_spread(sums))
    np.testing.assert_allclose(mean[2], np.nanmean(values[:, 0].astype(float), axis=0))
    np.testing.assert_allclose(spread[2], np.nanstd(values[:, 0].astype(float), axis=0, ddof=1))
    assert np.flatnonzero(count[0]).tolist() == list(range(10, 40))
    assert np.isnan(mean[1]).all()
