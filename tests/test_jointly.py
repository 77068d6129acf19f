"""What `segment_jointly` finds, and what it makes of awkward tables."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.stats import binom

import wbs_lit as wl
from wbs_lit._book import joint_cases as cases
from wbs_lit._engine.panels import strengths, weighted_cusums
from wbs_lit._joint import tuning


def two_changes(seed=0):
    """Column 0 rises by 4 at row 60. Columns 2 and 3 fall by 4 at row 140."""
    x = np.random.default_rng(seed).normal(size=(200, 5))
    x[60:, 0] += 4
    x[140:, 2:4] -= 4
    return x


def story(table, **options):
    changes = wl.segment_jointly(table, **options).changes()
    return dict(zip(changes.changepoint, changes["columns"], strict=True))


STORY = {60: [0], 140: [2, 3]}


def at_most(runs, rate):
    """The count that a true `rate` exceeds once in a thousand studies."""
    return binom.ppf(0.999, runs, rate)


def test_the_kernels_agree_with_their_formulas():
    x = two_changes()
    z = np.array([weighted_cusums(y.copy(), np.ones(200), np.array([0, 200])) for y in x.T])
    np.testing.assert_allclose(z[:, 1:], [-wl.cusum(y) for y in x.T], atol=1e-9)
    k, sums = np.array([1, 2, 5]), np.sort(z[:, 100] ** 2)[::-1].cumsum()[[0, 1, 4]]
    bounds = (sums - k - k * np.log(sums / k)) / 2 - np.log([5, 10, 1])
    assert strengths(z, 5)[100] == pytest.approx(bounds.max())


def test_dates_columns_sizes_and_fit():
    days, units = (
        pd.date_range("2024-01-01", periods=200),
        10.0 ** np.array([-200, 0, 3, 200, 1]),
    )
    table = pd.DataFrame(two_changes() * units, days, list("abcde"))
    before, joint = table.copy(), wl.segment_jointly(table)
    changes = joint.changes()
    assert list(changes) == ["changepoint", "label", "columns", "low", "high", "p_value"]
    assert changes["columns"].tolist() == [["a"], ["c", "d"]] and changes.p_value.max() < 1e-9
    assert joint.labels.equals(days[[60, 140]]) and table.equals(before)
    truth = [[4, 0, 0, 0, 0], [0, 0, -4, -4, 0]]
    np.testing.assert_allclose(joint.sizes() / units, truth, atol=0.6)  # 4 standard errors
    np.testing.assert_allclose(joint.fitted.diff().iloc[[60, 140]], joint.sizes())
    np.testing.assert_allclose(joint.fitted.a[:60], table.a[:60].mean())


@pytest.mark.parametrize(
    "convert", [np.ndarray.tolist, np.asfortranarray, np.ma.array, np.float32, pd.DataFrame]
)
def test_any_kind_of_table(convert):
    assert story(convert(two_changes())) == STORY


def test_polars_and_reordered_columns():
    table = pl.DataFrame(two_changes(), list("abcde"))
    assert story(table) == {60: ["a"], 140: ["c", "d"]}
    assert story(table.select(list("edcba"))) == {60: ["a"], 140: ["d", "c"]}


@pytest.mark.parametrize(
    ("draw", "runs"),
    [
        (lambda r: cases.white(r, 100, 4), 60),
        (lambda r: cases.white(r, 50, 80), 6),
        (cases.NOISES["correlation 0.9"], 12),
        (cases.NOISES["AR 0.1 in 40 columns"], 6),
        (cases.NOISES["gaps and a factor"], 8),
    ],
)
@pytest.mark.slow
def test_noise_seldom_has_a_change(draw, runs):
    rng = np.random.default_rng(7)
    alarms = sum(bool(story(draw(rng), nan_policy="omit")) for _ in range(runs))
    assert alarms <= at_most(runs, 0.02)


def test_a_few_clear_movers_are_named_and_their_interval_holds():
    rng, wrong, missed = np.random.default_rng(8), 0, 0
    for _ in range(20):
        x = cases.with_factor(rng, 200, 12)
        x[120:, [1, 5, 6]] += [1.5, -1.5, 1.5]
        found = wl.segment_jointly(x).changes()
        wrong += found["columns"].tolist() != [[1, 5, 6]]
        missed += not ((found.low <= 120) & (found.high >= 120)).any()
    assert wrong <= at_most(20, 0.1) and missed <= at_most(20, 0.05)


def test_a_move_too_small_for_any_column_is_found():
    x = np.random.default_rng(1).normal(size=(300, 100))
    x[150:] += 0.25 * (-1) ** np.arange(100)
    assert cases.is_right(wl.segment_jointly(x).changepoints, [150])


def test_each_column_has_its_own_trend_season_noise_and_outliers():
    x, time = two_changes(), np.arange(200)
    x[:, 0] += 0.1 * time
    x[:, 1] = cases.autocorrelated(np.random.default_rng(1), 200, 1, 0.8)[:, 0]
    x[:, 2] += 8 * (time % 7 >= 5)
    x[[30, 170], 4] = 50
    table = pd.DataFrame(x, pd.date_range("2024-01-01", periods=200))
    joint = wl.segment_jointly(table)
    assert story(table) == STORY and "a season of 7 in 1" in repr(joint)
    assert (table - joint.fitted)[[0, 2]].std().max() < 1.2


def test_a_wild_row_is_no_change_unless_it_is_kept():
    x = np.random.default_rng(2).normal(size=(200, 30))
    x[90] += 2.5
    assert not story(x) and list(story(x, outliers="keep")) == [90, 91]


def test_a_gap_does_not_cost_the_other_columns_their_row():
    x = two_changes()
    x[50:70, 1], x[np.arange(200) % 2 == 0, 4], x[:20, 3] = np.nan, np.nan, np.nan
    joint = wl.segment_jointly(x, nan_policy="omit")
    assert story(x, nan_policy="omit") == STORY and np.isfinite(joint.fitted).all()


def test_a_list_of_series_gives_columns():
    frame = pd.DataFrame(two_changes(), pd.date_range("2024", periods=200), [*"abcde"])
    named = {60: ["a"], 140: ["c", "d"]}
    assert story([frame[name] for name in frame]) == named
    assert story([frame.a[5:], *(frame[name] for name in "bcde")], nan_policy="omit") == named
    assert story(tuple(pl.Series(x) for x in two_changes().T)) == STORY
    assert story([row for _, row in frame.iterrows()]) == STORY
    with pytest.raises(ValueError, match="indexes cannot be matched"):
        wl.segment_jointly([frame.a, frame.b.to_numpy()])
    with pytest.warns(UserWarning, match="3 rows of 20 columns.*column_stack"):
        wl.segment_jointly([*two_changes()[:20, :3].T])


def test_constants_and_copies_are_no_evidence():
    x = two_changes()
    wider = np.column_stack([x, np.full(200, 3.0), 32 - 1.8 * x[:, 0], np.full(200, np.nan)])
    plain, joint = wl.segment_jointly(x), wl.segment_jointly(wider, nan_policy="omit")
    assert joint.changes().p_value.equals(plain.changes().p_value)
    assert joint.changes()["columns"].tolist() == [[0, 6], [2, 3]]
    np.testing.assert_allclose(joint.fitted[:, 6], 32 - 1.8 * plain.fitted[:, 0])
    assert "constant or empty: 5, 7" in joint.notes[-2] and "6 (of 0)" in joint.notes[-1]


@pytest.mark.parametrize("slope", [0, 0.1])
def test_one_column_gives_the_jumps_of_segment(slope):
    x = two_changes()[:, 0] + 3 * slope * np.maximum(np.arange(200) - 130, 0)
    seg, joint = wl.segment(x), wl.segment_jointly(x[:, None])
    jumps = seg.changes().query("kind == 'jump'")
    assert len(seg.changes()) == 1 + bool(slope) and len(jumps) == 1
    same = ["changepoint", "low", "high", "p_value"]
    assert joint.changes()[same].equals(jumps[same])
    np.testing.assert_allclose(joint.fitted[:, 0], seg.fitted)


@pytest.mark.parametrize("rows", [1, 2, 3, 5])
def test_a_tiny_table_has_no_change(rows):
    joint = wl.segment_jointly(two_changes()[:rows])
    assert joint.changes().empty and joint.sizes().shape == (0, 5)
    assert joint.fitted.shape == (rows, 5)


def test_steps_with_no_noise():
    assert story(1.0 * (np.arange(100)[:, None] >= [30, 70])) == {30: [0], 70: [1]}


def test_the_options_bind():
    x = two_changes()
    with pytest.warns(UserWarning, match="max_changepoints=1 binds") as caught:
        assert list(story(x, max_changepoints=1)) == [140]
    assert caught[0].filename == __file__
    assert np.diff([0, *story(x, min_size=90), 200]).min() >= 90
    assert "no room" in wl.segment_jointly(x, min_size=101).notes[-1]
    assert "a season of 4 in 5" in repr(wl.segment_jointly(x, period=4))
    assert "autoregressive noise in 5" in repr(wl.segment_jointly(x, noise="ar"))


GOOD = pd.DataFrame({"a": [1.0, 2, 4], "b": [3.0, 1, 2]})
HUGE = np.broadcast_to(0.0, (tuning.CELLS, 2))


@pytest.mark.parametrize(
    ("table", "options", "words"),
    [
        (GOOD.assign(town=list("xyz")), {}, r"table\['town'\] holds text, 'x'.*drop it"),
        (pl.DataFrame({"a": [1, 2], "town": ["p", "q"]}), {}, r"table\['town'\] holds text"),
        (GOOD.assign(day=pd.date_range("2020", periods=3)), {}, r"table\['day'\] holds dates"),
        (GOOD.assign(b=[1, None, 2]), {}, r"table\['b'\] has 1 missing.*nan_policy"),
        ([[1, 2], [3, np.inf]], {}, r"table\[:, 1\] is infinite"),
        (GOOD.set_axis(pd.date_range("2020", periods=3)[::-1]), {}, "table has a date index"),
        (GOOD * np.nan, {"nan_policy": "omit"}, "only missing"),
        ([[1, 2], [3]], {}, "unequal length"),
        (np.ones((2, 2, 2)), {}, "shape"),
        (GOOD[:0], {}, "empty"),
        ("sales.csv", {}, "read_table"),
        (HUGE, {}, "the limit is 50,000,000 cells"),
        (HUGE[: tuning.COLUMNS + 1].T, {}, r"table\.T"),
        (GOOD, {"period": 2}, "two full cycles"),
        (GOOD, {"period": "weekly"}, "period must be"),
        (GOOD, {"noise": "red"}, "noise must be"),
        (GOOD, {"outliers": False}, "outliers must be"),
        (GOOD, {"min_size": 0}, "min_size must be"),
        (GOOD, {"max_changepoints": -1}, "max_changepoints must be"),
        (GOOD, {"nan_policy": "drop"}, "nan_policy must be"),
    ],
)
def test_bad_input_is_explained(table, options, words):
    with pytest.raises((TypeError, ValueError), match=words):
        wl.segment_jointly(table, **options)


@pytest.mark.parametrize("table", [GOOD, GOOD.to_numpy()])
def test_segment_points_here(table):
    with pytest.raises(ValueError, match="segment_jointly"):
        wl.segment(table)


def test_a_move_that_a_factor_hides_from_its_own_column_is_found():
    rng = np.random.default_rng(3)
    x = cases.white(rng, 200, 6) + 4 * cases.white(rng, 200, 1)
    x[100:, 0] += 1.5
    assert cases.is_right(wl.segment_jointly(x).changepoints, [100])


@pytest.mark.slow
def test_faint_drift_in_every_column_seldom_passes_for_a_change():
    rng = np.random.default_rng(0)
    tables = rng.normal(size=(30, 300, 12)) + 0.04 * rng.normal(size=(30, 300, 12)).cumsum(
        axis=1
    )
    alarms = sum(wl.segment_jointly(x).changepoints.size > 0 for x in tables)
    assert alarms <= binom.isf(0.01, 30, 0.12)
