"""What the caller knows or asks for: dates, regressors, weights, counts and sizes."""

import datetime
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from scipy import linalg, stats

import wbs_lit as wl
from wbs_lit._book.cases import ar, dated, noisy, steps, wave

PLAIN = {"model": "steps", "scale": "linear", "outliers": "keep", "period": None}
MONTHLY = dated(noisy(steps([10, 13], [30, 18]), np.random.default_rng(0)), "MS")


def is_binomial(count, runs, chance):
    return stats.binomtest(int(count), runs, chance).pvalue > 0.001


def law(rng, phi=0.0, length=200):
    """A series, its control, and the design of a regression on the law and the control."""
    control, after = ar(rng, length, 0.8), np.arange(length) >= 120
    x = 20 + 0.7 * control - after + ar(rng, length, phi)
    return x, control, sm.add_constant(np.column_stack([after, control]))


def estimates(seg):
    jump = seg.changes()[["size", "size_low", "size_high", "p_value"]].to_numpy()
    return np.vstack([jump, seg.effects.to_numpy()])


def summary(fit):
    return np.column_stack([fit.params, fit.conf_int(), fit.pvalues])[1:3]


@pytest.mark.parametrize("weighted", [False, True])
def test_a_known_change_in_independent_noise_is_least_squares(weighted):
    rng = np.random.default_rng(1)
    x, control, design = law(rng)
    weights = rng.uniform(1, 2, x.size) if weighted else np.ones(x.size)
    seg = wl.segment(x, known=[120], regressors=control, weights=weights, noise="iid", **PLAIN)
    fit = sm.WLS(x, design, weights).fit()
    np.testing.assert_allclose(estimates(seg), summary(fit), rtol=1e-4)
    np.testing.assert_allclose(seg.fitted, fit.fittedvalues)


def test_a_known_change_in_ar_noise_agrees_with_statsmodels():
    x, control, design = law(np.random.default_rng(2), 0.5, 400)
    seg = wl.segment(x, known=[120], regressors=control, noise="ar", **PLAIN)
    phi = sm.tsa.ARIMA(x, design, (1, 0, 0), trend="n").fit().arparams[0]
    fit = sm.GLS(x, design, linalg.toeplitz(phi ** np.arange(400))).fit()
    # The two estimate the autoregression differently, by a term of order 1/T.
    gaps = np.abs(estimates(seg) - summary(fit))[:, :3] / fit.bse[1:, None]
    assert gaps.max() < 0.15


def test_a_known_change_allows_for_the_season():
    rng, t = np.random.default_rng(3), np.arange(48)
    x = noisy(5 * wave(48, 12) + 2 * (t >= 42), rng)
    seg = wl.segment(x, known=42, noise="iid", **PLAIN | {"period": 12})
    design = np.column_stack([t**0, t >= 42, wave(48, 12), np.cos(np.pi * t / 6)])
    fit = sm.OLS(x, design).fit()
    assert np.abs(estimates(seg)[0, :3] - summary(fit)[0, :3]).max() < 0.3 * fit.bse[1]


@pytest.mark.parametrize("phi", [0, 0.5])
@pytest.mark.slow
def test_a_known_date_with_no_effect_is_significant_one_time_in_twenty(phi):
    rng = np.random.default_rng(4)
    segs = [wl.segment(ar(rng, 100, phi), known=40) for _ in range(80)]
    p_values = [seg.changes().set_index("changepoint").p_value[40] for seg in segs]
    assert stats.kstest(p_values, "uniform").pvalue > 0.001


@pytest.mark.parametrize("options", [{}, {"noise": "drift"}, {"model": "lines"}])
def test_a_known_change_stays_put_beside_a_real_one(options):
    x = noisy(steps([0, 6], [103, 97]), np.random.default_rng(5))
    rows = wl.segment(x, known=[100], **options).changes()
    assert rows.changepoint.tolist() == [100, 103]
    assert rows.p_value[0] > 0.01 > rows.p_value[1]
    assert rows.low[0] == rows.high[0] == 100


@pytest.mark.parametrize(
    ("x", "known"),
    [
        (MONTHLY, "2017-07"),
        (MONTHLY, ["2017-06-02"]),
        (MONTHLY, datetime.date(2017, 6, 15)),
        (MONTHLY, np.array(["2017-07-01"], "datetime64[D]")),
        (MONTHLY, MONTHLY.index[[30, 30]]),
        (MONTHLY, pd.Period("2017-07")),
        (MONTHLY, 30),
        (MONTHLY.tz_localize("Asia/Tokyo"), "2017-07-01"),
        (MONTHLY.to_period(), "2017-06-30"),
        (MONTHLY.set_axis(MONTHLY.index.strftime("%Y-%m-%d")), "2017-06-30"),
        (MONTHLY.set_axis(MONTHLY.index.date), "2017-06-30"),
        (MONTHLY.set_axis(range(1900, 1948)), 1930),
        (MONTHLY.set_axis(range(1900, 1948)), 1929.5),
        (MONTHLY.set_axis(range(1900, 1948)), 30),
        (MONTHLY.set_axis([f"v{i}" for i in range(48)]), "v30"),
        (MONTHLY.mask(np.arange(48) == 29), 29),
    ],
)
def test_known_takes_labels_and_positions(x, known):
    seg = wl.segment(x, known=known, nan_policy="omit", max_changepoints=1)
    assert seg.changepoints.tolist() == [30]
    assert "\nKnown, at " in repr(seg)


def test_the_plot_shows_the_level_without_a_known_change():
    seg = wl.segment(MONTHLY, known=30, scale="linear")
    lines = {line.get_label(): line.get_ydata() for line in seg.plot().lines}
    assert np.isnan(lines["without the known change"][:30]).all()
    np.testing.assert_allclose(lines["without the known change"][30:], MONTHLY[:30].mean())


def test_a_jump_is_found_under_a_wandering_control():
    rng, found = np.random.default_rng(6), 0
    for _ in range(15):
        control = ar(rng, 200, 1.0)
        seg = wl.segment(noisy(control + steps([0, 2], 100), rng), regressors=control)
        found += seg.changepoints.size == 1 and abs(seg.changepoints[0] - 100) <= 5
    assert found >= stats.binom.ppf(0.001, 15, 0.9)


def test_a_regressor_with_a_season_gets_only_its_own_effect():
    rng, cycle = np.random.default_rng(7), wave(240, 12)
    warmth = noisy(8 * cycle, rng)
    x = dated(noisy(warmth / 2 + 5 * cycle + steps([0, 3], 120), rng), "MS")
    seg = wl.segment(x, regressors={"warmth": warmth})
    effect = seg.effects.loc["warmth"]
    assert seg.period == 12
    assert abs(effect.coefficient - 0.5) < 3 / 240**0.5
    assert effect.high - effect.low == pytest.approx(2 * 1.96 / 240**0.5, rel=0.25)


def test_holidays_are_an_effect_and_no_outliers():
    rng = np.random.default_rng(8)
    holiday = rng.random(400) < 0.04
    x = np.exp(noisy(steps([5, 7], 200) + np.log(0.4) * holiday, rng, 0.05))
    seg = wl.segment(x, regressors=pd.DataFrame({"holiday": holiday}))
    assert (seg.changepoints.tolist(), seg.outliers.size, seg.scale) == ([200], 0, "log")
    assert seg.effects.ratio.item() == pytest.approx(0.4, rel=0.05)
    assert np.abs(seg.residuals / x).max() < 0.25


def test_regressors_come_in_many_forms_and_are_not_changed():
    control = pd.Series(np.random.default_rng(9).normal(size=48), MONTHLY.index, name="c")
    longer = pd.concat([control, pd.Series(np.nan, [pd.Timestamp("2000-01-01")])])[::-1]
    x, values = MONTHLY + 2 * control, control.to_numpy(copy=True)
    forms = [longer, [control], values, values[:, None].tolist(), pl.DataFrame({"c": values})]
    expected = wl.segment(x, regressors=control.to_frame()).effects
    assert expected.index.tolist() == ["c"]
    for form in forms:
        np.testing.assert_allclose(wl.segment(x, regressors=form).effects, expected)
    np.testing.assert_array_equal(values, control)
    assert wl.segment(x).effects.empty


def test_weights_find_a_change_that_small_samples_hide():
    rng = np.random.default_rng(10)
    trials = np.exp(rng.uniform(1.5, 8, 200)).astype(int)
    rates = rng.binomial(trials, steps([0.2, 0.23], 100)) / trials
    seg = wl.segment(rates, weights=trials)
    assert seg.changepoints.size == 1
    assert abs(seg.changepoints[0] - 100) <= 8
    np.testing.assert_allclose(seg.means, [0.2, 0.23], atol=0.006)
    assert wl.segment(rates, weights=1e9 * trials).score == pytest.approx(seg.score)


def test_a_weight_of_zero_leaves_a_row_out():
    weights, x = np.ones(48), MONTHLY.copy()
    weights[[5, 6]], x.iloc[[5, 6]] = 0, [np.nan, 1e6]
    expected = wl.segment(MONTHLY.where(weights > 0), nan_policy="omit")
    pd.testing.assert_frame_equal(wl.segment(x, weights=weights).changes(), expected.changes())
    with pytest.raises(ValueError, match="missing value.*position 5"):
        wl.segment(x, weights=np.ones(48))


TWO_STEPS = noisy(steps([0, 3, 13], [100, 150, 115]), np.random.default_rng(11))


@pytest.mark.parametrize("count", [0, 1, 2, 3, 20])
@pytest.mark.parametrize("x", [TWO_STEPS, ar(np.random.default_rng(0), 60, 1.0), np.ones(30)])
def test_n_changepoints_is_met_exactly(x, count):
    seg = wl.segment(x, n_changepoints=count)
    assert seg.changes().p_value.notna().sum() == seg.changepoints.size == count


@pytest.mark.filterwarnings("ignore:max_changepoints")
@pytest.mark.parametrize(
    "options",
    [{"max_changepoints": 1}, {"n_changepoints": 1}, {"n_changepoints": 5}, {"min_change": 4}],
)
def test_a_limit_does_not_change_a_p_value(options):
    rows = wl.segment(TWO_STEPS, **options).changes().set_index("changepoint")
    assert len(rows) == options.get("n_changepoints", 1)
    assert rows.p_value[250] == wl.segment(TWO_STEPS).changes().p_value[1] < 1e-10


def test_flat_segments_keep_a_plain_jump_in_a_drift_clear():
    x = ar(np.random.default_rng(12), 300, 1.0) + steps([0, 9], 150)
    rows = wl.segment(x, model="steps").changes()
    assert rows.changepoint[rows.p_value <= 0.05].tolist() == [150]


def test_min_change_lets_small_steps_add_up():
    x = noisy(steps([0, 1, 2, 3, 9], 80), np.random.default_rng(13), 0.1)
    sizes = wl.segment(x, min_change=1.4).changes()["size"]
    assert len(sizes) > 1
    assert sizes.min() >= 1.4


def test_period_takes_a_list():
    x = noisy(3 * wave(300, 7) + 2 * wave(300, 100), np.random.default_rng(14), 0.3)
    seg = wl.segment(x, period=[100, 7])
    assert "a season of 7 and one of 100" in seg.recipe
    assert seg.changepoints.size == 0


@pytest.mark.parametrize("noise", ["normal", "heavy", "ar"])
@pytest.mark.slow
def test_the_interval_covers_the_size(noise):
    rng, covered = np.random.default_rng(15), []
    for _ in range(40):
        x = rng.standard_t(3, 120) if noise == "heavy" else ar(rng, 120, 0.5 * (noise == "ar"))
        rows = wl.segment(x + steps([0, 6], 60)).changes().query("abs(changepoint - 60) < 3")
        covered += [*((rows.size_low < 6) & (rows.size_high > 6))]
    assert len(covered) > 30
    assert is_binomial(sum(covered), len(covered), 0.95)


def test_the_table_gives_a_percentage_where_the_level_is_positive():
    x = noisy(steps([100, 80], 50), np.random.default_rng(16), 0.01)
    for scale in ("linear", "log"):
        assert "-20.0%" in wl.segment(x, scale=scale)._repr_html_()
    assert "percent" not in wl.segment(x - 200)._repr_html_()


def test_a_short_step_is_clear_unless_the_level_drifts():
    rng = np.random.default_rng(17)
    segs = [wl.segment(noisy(steps([0, 1.5], [35, 25]), rng)) for _ in range(30)]
    steady = [seg for seg in segs if (seg.changes().p_steady <= 0.05).any()]
    assert len(steady) >= stats.binom.ppf(0.001, 30, 0.8)
    seg = next(seg for seg in steady if seg.changes().p_value.min() > 0.05)
    assert "\nClear, unless the level drifts: " in repr(seg)
    assert "clear, unless the level drifts" in seg.plot().get_legend_handles_labels()[1]


def test_an_interval_does_not_reach_another_event():
    x = noisy(np.zeros(600), np.random.default_rng(18))
    x[100:104] -= 9
    x[400:404] -= 9
    rows = wl.segment(x, n_changepoints=3, outliers="keep").changes()
    assert (rows.high - rows.low).max() < 250


def test_what_was_given_survives_a_pickle():
    x, control, _ = law(np.random.default_rng(19))
    seg = wl.segment(x, known=120, regressors={"<b>": control}, weights=np.arange(200.0))
    copy = pickle.loads(pickle.dumps(seg))
    assert repr(copy) == repr(seg)
    pd.testing.assert_frame_equal(copy.changes(), seg.changes())
    pd.testing.assert_frame_equal(copy.effects, seg.effects)


WALK = pd.Series(np.arange(48.0) ** 2, MONTHLY.index)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"known": 0}, "known has '0'.*2015-01-01 to 2018-12-01"),
        ({"known": 2017}, "known has '2017'"),
        ({"known": "2030"}, "known has '2030'"),
        ({"known": "soon"}, "known has 'soon', which names no row"),
        ({"known": "01/02/2017"}, "day and month"),
        ({"known": [True]}, "True or False"),
        ({"known": [None]}, "missing"),
        ({"known": [2.5]}, "known has '2.5'"),
        ({"known": [10, 12], "min_size": 3}, "known leaves.*min_size"),
        ({"known": [10, 20], "max_changepoints": 1}, "max_changepoints is 1"),
        ({"known": 10, "model": "variance"}, 'known.*model="variance"'),
        ({"regressors": {"a": WALK * 0}}, "'a' of regressors is constant"),
        ({"regressors": {"a": WALK, "b": 3 - WALK}}, "'b' of regressors is collinear"),
        ({"regressors": {"law": WALK >= 100}, "known": 10}, "'law' of regressors is collinear"),
        ({"regressors": {"a": WALK[1:]}}, "'a' of regressors has no row.*2015-01-01"),
        ({"regressors": {"a": WALK.mask(WALK == 4)}}, "'a' of regressors has 1 missing"),
        ({"regressors": {"a": np.arange(5)}}, "'a' of regressors has 5 values"),
        ({"regressors": {"a": ["x"] * 48}}, "'a' of regressors holds text"),
        ({"regressors": np.eye(48)}, "need 51"),
        ({"weights": -WALK}, "weights must not be negative"),
        ({"weights": [1, 2]}, "weights has 2 values"),
        ({"n_changepoints": 48}, "n_changepoints is 48"),
        ({"n_changepoints": 1, "min_change": 1}, "cannot go with"),
        ({"min_change": -1}, "min_change must be at least 0"),
        ({"period": [7, 30]}, "period is 30"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        wl.segment(MONTHLY, **options)


@pytest.mark.parametrize("known", [52, 101])
def test_a_known_change_is_tested_where_the_model_is_contradicted(known):
    rng = np.random.default_rng(20)
    x = np.interp(np.arange(240) / 8, range(31), rng.normal(size=31)) + steps(
        [0, 12], [99, 141]
    )
    seg = wl.segment(x, known=known)
    assert any("residuals" in note for note in seg.notes)
    p_values = seg.changes().set_index("changepoint").p_value
    assert p_values[known] > 0.05 > p_values[99]


@pytest.mark.parametrize("known", [1, 49])
def test_a_known_jump_may_have_one_point_on_a_side(known):
    x = noisy(steps([0, 20], [known, 50 - known]), np.random.default_rng(21))
    row = wl.segment(x, known=known).changes().iloc[0]
    assert row.changepoint == known
    assert abs(row["size"] - 20) < 4
    assert row.p_value < 1e-6
