"""The table of changes, and `refine` and `confint` for every kind of fit."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.signal import lfilter

import wbs_lit as wl
from wbs_lit._input.series import observe
from wbs_lit._results.changes import anywhere
from wbs_lit._results.fits import Fit
from wbs_lit._results.locations import relocated

COLUMNS = ["changepoint", "label", "kind", "before", "after", "size", "low", "high", "p_value"]
T = np.arange(300.0)
SIGNALS = {  # the mean and the standard deviation, with changes at 100 and 200
    "mean": (1.5 * (T // 100 == 1), 1),
    "kink": (np.interp(T, [0, 99, 199, 299], [0, 6, 0, 3]), 1),
    "line": (2.5 * (T // 100 == 1) + 0.05 * T, 1),
    "variance": (0, 1 + 2 * (T // 100 == 1)),
}


def noise(seed, size=300):
    return np.random.default_rng(seed).normal(size=size)


def by_hand(x, splits, model="steps", min_size=1, **fields):
    fields = {k: np.array(v) if isinstance(v, list) else v for k, v in fields.items()}
    return Fit(observe(x, "omit"), np.array(splits), min_size, model, **fields)


def changes(fit):
    return wl.Segmentation(fit, "by hand").changes()


@pytest.mark.parametrize(
    "index",
    [
        None,
        pd.date_range("2020-01-01", periods=300, tz="UTC"),
        pd.period_range("2000-01", periods=300, freq="M"),
        pd.Index([f"row {i}" for i in range(300)]),
        pd.MultiIndex.from_product([range(30), range(10)]),
    ],
    ids=lambda index: type(index).__name__,
)
def test_a_row_for_each_change_and_the_same_columns_for_none(index):
    x = 5 * (T >= 100) + noise(0)
    path = wl.wbs(x if index is None else pd.Series(x, index))
    seg = wl.top(path, 2)
    table, empty = seg.changes(), wl.top(path, 0).changes()
    assert list(table) == [*COLUMNS, "p_steady", "size_low", "size_high"]
    assert empty.empty and empty.dtypes.equals(table.dtypes)
    assert list(table.changepoint) == list(seg.changepoints)
    assert list(table.label) == list(seg.labels) and set(table.kind) == {"jump"}
    assert np.array_equal(table[["low", "high"]], wl.confint(seg))
    np.testing.assert_allclose(table.before, seg.means[:-1])
    np.testing.assert_allclose(table["size"], np.diff(seg.means))
    assert "p_value" in seg._repr_html_()


@pytest.mark.parametrize(
    ("contrast", "x", "kind", "before", "after"),
    [
        ("kink", 0.5 * abs(T - 99), "slope", -0.5, 0.5),
        ("line", 0.5 * abs(T - 99), "slope", -0.5, 0.5),
        ("line", 0.1 * T + 3 * (T >= 100), "jump", 10, 13),
        ("variance", (-1) ** T * (1 + 3 * (T >= 100)) + T / 1e9, "variance", 1, 4),
        ("variance", (-1) ** T + 9 * (T >= 100) + T / 1e9, "jump", 0, 9),
    ],
)
def test_the_kind_says_what_before_and_after_are(contrast, x, kind, before, after):
    (row,) = wl.narrowest(x, contrast).changes().itertuples()
    assert row.kind == kind and row.low <= 100 <= row.high and row.p_value < 1e-6
    assert (row.before, row.after) == pytest.approx((before, after), abs=1e-6)


def test_the_p_value_is_a_t_test_that_allows_for_the_search():
    ratios = []
    for x in noise(1, (30, 2000)) + 0.25 * (np.arange(2000) >= 1000):
        plain = stats.ttest_ind(x[:1000], x[1000:]).pvalue
        wanted = anywhere(np.array([plain]), 2000)[0]
        ratios.append(changes(by_hand(x, [1000])).p_value[0] / wanted)
    assert min(ratios) >= 0.999 and np.median(ratios) < 1.5  # the guards only ever raise it


def test_skewed_noise_is_seldom_significant():
    draws = np.random.default_rng(1).poisson(1, (150, 1000))
    tables = [wl.top(wl.wbs(x, "seeded"), 4).changes() for x in draws]
    assert np.mean([(table.p_value <= 0.05).any() for table in tables]) <= 0.07


def test_the_p_value_rises_with_the_length_and_the_single_p_value():
    single = np.r_[0, np.geomspace(1e-300, 1, 2000)]
    short, long = anywhere(single, 2), anywhere(single, 10**6)
    assert (np.diff(short) >= 0).all() and (np.diff(long) >= 0).all()
    assert (
        (single <= short).all() and (short <= long).all() and long[[0, -1]].tolist() == [0, 1]
    )


@pytest.mark.parametrize(("length", "k"), [(10, 3), (100, 3), (100, 60), (1000, 3)])
def test_noise_is_seldom_significant(length, k):
    tables = [wl.top(wl.wbs(x, 1000), k).changes() for x in noise(2, (200, length))]
    assert np.mean([(table.p_value <= 0.05).any() for table in tables]) <= 0.07


@pytest.mark.slow
def test_a_one_sigma_jump_is_significant():
    draws = np.repeat([0, 1], 100) + noise(3, (150, 200))
    assert np.mean([(wl.segment(x).changes().p_value <= 0.05).any() for x in draws]) >= 0.9


def test_the_noise_model_sets_the_p_value_and_the_interval():
    fit = by_hand(lfilter([1], [1, -0.7], noise(4)) + 1.5 * (T >= 150), [150])
    iid, ar = changes(fit).iloc[0], changes(dataclasses.replace(fit, noise="ar")).iloc[0]
    assert iid.p_value < 1e-4 < ar.p_value and ar.high - ar.low > iid.high - iid.low


def test_a_steady_trend_is_no_evidence_and_a_descriptive_turn_has_no_test():
    shapes = {"sloped": [False, True, True], "joined": [True, True]}
    table = changes(
        by_hand(T + noise(5), [3, 200], "lines", descriptive=[False, True], **shapes)
    )
    assert table.p_value[0] > 0.05 and np.isnan(table.p_value[1])


def test_changes_are_judged_without_the_season_and_the_outliers():
    x = noise(6) + 2 * (T >= 100)
    plain = by_hand(x, [90])
    season, wild = 50 * np.sin(T), x + 1e6 * (T == 250)
    seasonal = by_hand(x + season, [90], period=6)
    seasonal = dataclasses.replace(seasonal, season=np.ldexp(season, seasonal.series.exponent))
    wanted = changes(relocated(plain))
    for fit in (seasonal, by_hand(wild, [90], outliers=[250])):
        table = changes(relocated(fit))
        # Without one point the noise level differs a little, and an end may move by one.
        np.testing.assert_allclose(table[["low", "high"]], wanted[["low", "high"]], atol=1)
        assert table.changepoint.equals(wanted.changepoint)
        assert table["size"][0] == pytest.approx(wanted["size"][0], abs=0.02)
        assert table.p_value[0] < 1e-20


def test_refine_leaves_no_segment_with_outliers_only():
    fit = by_hand(noise(7) + 100 * (T == 150), [140, 160], outliers=[150])
    fit = relocated(dataclasses.replace(fit, working=fit.series.scaled))
    assert fit.splits.tolist() != [150, 151] and np.isfinite(fit.curve()).all()


@pytest.mark.parametrize("seed", range(12))
def test_refine_ends_where_no_single_move_helps_the_whole_fit(seed):
    rng, t = np.random.default_rng(seed), np.arange(60.0)
    x, weights = rng.normal(size=60).cumsum(), rng.uniform(0.2, 2, 60)
    sloped = rng.random(4) < 0.7
    joined = (rng.random(3) < 0.7) & (sloped[:-1] | sloped[1:])

    def rss(splits):
        columns, piece = [np.ones(60)], np.searchsorted(splits, t, "right")
        columns += [piece > i for i in np.flatnonzero(~joined)]
        knots = [0, *(np.array(splits) - 1), 59]
        columns += [t.clip(knots[i], knots[i + 1]) for i in np.flatnonzero(sloped)]
        design, y = np.column_stack(columns) * weights[:, None] ** 0.5, x * weights**0.5
        return np.sum((y - design @ np.linalg.lstsq(design, y)[0]) ** 2)

    fit = by_hand(x, [15, 30, 45], "lines", 2, sloped=sloped, joined=joined, weights=weights)
    best = relocated(fit).splits.tolist()
    assert rss(best) <= rss(fit.splits)
    bounds = [0, *best, 60]
    for i in range(3):
        others = [
            rss([*best[:i], b, *best[i + 1 :]]) for b in range(bounds[i] + 2, bounds[i + 2] - 1)
        ]
        assert rss(best) == pytest.approx(min(others))


def test_refine_moves_a_change_of_variance_to_its_best_likelihood():
    x = noise(8) * (1 + 2 * (T >= 100))
    costs = {
        b: b * np.log(x[:b].var()) + (300 - b) * np.log(x[b:].var()) for b in range(5, 296)
    }
    assert relocated(by_hand(x, [250], "variance")).splits == min(costs, key=costs.get)


@pytest.mark.parametrize("contrast", SIGNALS)
def test_the_intervals_cover_and_are_not_vacuous(contrast):
    mean, sd = SIGNALS[contrast]
    results = [wl.narrowest(mean + sd * z, contrast) for z in noise(9, (150, 300))]
    low, high = np.array([wl.confint(s) for s in results if s.changepoints.size == 2]).T
    assert low.shape[1] > 130 and np.median(high - low) < 30
    assert np.mean((low.T <= [100, 200]) & (high.T >= [100, 200])) >= 0.92


def test_ten_thousand_changes():
    table = wl.narrowest(np.arange(50_005) // 5 % 2).changes()
    assert len(table) == 10_000 and table.low.equals(table.high) and (table.p_value == 0).all()


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: rng.standard_t(3, 100),
        lambda rng: rng.poisson(0.5, 1000),
        lambda rng: lfilter([1], [1, -0.5], rng.normal(size=200))[100:],
    ],
    ids=["t(3)", "Poisson", "AR"],
)
@pytest.mark.slow
def test_segment_seldom_calls_other_noise_significant(draw):
    rng = np.random.default_rng(10)
    tables = [wl.segment(draw(rng)).changes() for _ in range(300)]
    assert np.mean([(table.p_value <= 0.05).any() for table in tables]) <= 0.07
