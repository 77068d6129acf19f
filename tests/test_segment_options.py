"""What `segment` is told about the model, and what it reports of the one that it chose."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

import wbs_lit as wl

pytestmark = pytest.mark.filterwarnings("error")
T = np.arange(364)
NOISE = np.random.default_rng(0).normal(size=364)
LEVEL = 100 + 15 * (T >= 200) - 40 * (T % 7 >= 5)
SALES = np.where(np.isin(T, [30, 250]), 400, LEVEL + 2 * NOISE)
DAYS = pd.date_range("2024-01-01", periods=364)


def test_the_result_says_what_was_chosen():
    seg = wl.segment(pd.Series(SALES, DAYS))
    assert (seg.model, seg.period, seg.noise) == ("steps", 7, "iid")
    assert (seg.changepoints.tolist(), seg.outliers.tolist()) == ([200], [30, 250])
    assert np.abs(seg.fitted - LEVEL).max() < 1.5  # five standard errors of a day's mean
    assert seg.changes()["size"].item() == pytest.approx(15, abs=1)
    assert "a season of 7" in repr(seg) and "2024-01-31" in seg.notes[0]
    printed = [line[6:] for line in repr(seg).splitlines() if line.startswith("Note: ")]
    assert tuple(printed) == seg.notes
    drawn = {line.get_label(): line for line in seg.plot(Figure().subplots()).lines}
    assert drawn["outlier"].get_ydata().tolist() == [400, 400]
    np.testing.assert_allclose(drawn["with season"].get_ydata(), seg.fitted)


def test_with_every_part_off_it_is_a_plain_step_function():
    seg = wl.segment(SALES, model="steps", period=None, outliers="keep")
    assert (seg.model, seg.period, seg.outliers.size) == ("steps", None, 0)
    means = [part.mean() for part in np.split(SALES, seg.changepoints)]
    np.testing.assert_allclose(seg.fitted, np.repeat(means, seg.to_frame().n))
    assert list(seg.to_frame()) == ["start", "stop", "n", "mean"]


def test_a_given_period_is_used_with_few_cycles_and_a_note_suggests_it():
    x = 6 * np.sin(T[:72] * np.pi / 6) + 4 * (T[:72] >= 40) + 0.5 * NOISE[:72]
    assert "pass period=12" in " ".join(wl.segment(x).notes)
    seg = wl.segment(x, period=12)
    assert (seg.period, seg.changepoints.tolist()) == (12, [40])


@pytest.mark.parametrize("holes", ["dropped", "missing"])
def test_the_season_keeps_time_through_holes(holes):
    x = pd.Series(LEVEL + 2 * NOISE, DAYS).mask((T % 11 == 3) | ((T > 50) & (T < 60)))
    seg = wl.segment(x.dropna() if holes == "dropped" else x, nan_policy="omit")
    assert (seg.period, seg.labels.tolist()) == (7, [DAYS[200]])


@pytest.mark.parametrize(
    ("index", "period"),
    [
        (pd.bdate_range("2020", periods=30), 5),
        (pd.period_range("2020", periods=48, freq="M"), 12),
        (pd.date_range("2020", periods=20, freq="QS"), 4),
        (pd.date_range("2020-10-22", periods=120, freq="h", tz="Europe/Berlin"), 24),
        (pd.Index(DAYS[:35].date), 7),
    ],
)
def test_dates_propose_a_period_that_has_too_few_cycles_without_them(index, period):
    phase = getattr(index, "hour", T[: len(index)]) if period == 24 else T[: len(index)]
    x = pd.Series(
        8 * np.sin(2 * np.pi * np.asarray(phase) / period) + NOISE[: len(index)], index
    )
    assert wl.segment(x).period == period and wl.segment(x.to_numpy()).period is None


def test_rows_that_share_a_time_are_replicates():
    dose = np.repeat([1, 2, 4, 8, 9, 10, 16, 20], [3, 5, 2, 6, 4, 4, 5, 7])
    line = wl.segment(pd.Series(2 * dose + NOISE[: dose.size] / 4, dose))
    assert not line.changepoints.size
    assert line.to_frame().slope.item() == pytest.approx(2, abs=0.03)
    x = pd.Series(NOISE[:300] + 2 * (T[:300] >= 151), DAYS[:100].repeat(3))
    assert wl.segment(x).changepoints.tolist() in ([150], [153])


def test_a_shop_that_is_shut_at_weekends_has_a_season():
    seg = wl.segment(pd.Series((100 + 10 * NOISE) * (DAYS.day_of_week < 5), DAYS))
    assert (seg.period, seg.changepoints.size) == (7, 0) and seg.outliers.size < 3
    assert "carried forward" not in repr(seg)


def test_one_collapse_is_no_yearly_season():
    t, rng = np.arange(1120), np.random.default_rng(0)
    level = np.interp(t, [440, 460, 560, 1119], [60, 6, 8, 35]) + 5 * np.sin(t / 58) * (t < 440)
    x = level * np.exp(rng.normal(0, 0.04, t.size)) * (1 - 0.15 * (t % 7 >= 5))
    for period in ("auto", 7):
        seg = wl.segment(pd.Series(x, pd.date_range("2019", periods=t.size)), period=period)
        found = seg.changes().dropna(subset="p_value").changepoint
        assert found.between(435, 465).any() and not (found < 435).any()


def test_a_week_and_a_year_together():
    t = np.arange(1096)
    x = 8 * np.sin(2 * np.pi * t / 365.25) - 6 * (t % 7 >= 5) + 5 * (t >= 600)
    x = pd.Series(
        x + np.random.default_rng(0).normal(size=t.size), pd.date_range("2020", periods=t.size)
    )
    seg = wl.segment(x)
    assert seg.changepoints.tolist() == [600] and "7 and one of 365" in seg.recipe


def test_a_jump_on_a_line_and_a_kink_are_told_apart():
    seg = wl.segment(np.interp(T, [120, 363], [0, 50]) + 10 * (T >= 260) + NOISE)
    assert seg.model == "lines" and seg.changes().kind.tolist() == ["slope", "jump"]
    np.testing.assert_allclose(seg.changepoints, [121, 260], atol=5)
    np.testing.assert_allclose(seg.to_frame().slope, [0, 50 / 243, 50 / 243], atol=0.015)


@pytest.mark.parametrize("model", ["auto", "lines"])
def test_sharp_bends_on_a_steep_trend_are_not_left_to_drift(model):
    x = np.interp(T, [0, 70, 140, 210, 280, 363], [0, 70, 170, 240, 340, 410]) + NOISE
    found = wl.segment(x, model=model).changepoints
    np.testing.assert_allclose(found, [71, 141, 211, 281], atol=5)


def test_a_change_of_spread_gets_a_note_and_its_own_model():
    x = NOISE * np.where(T < 180, 1, 5)
    auto, asked = wl.segment(x), wl.segment(x, model="variance")
    assert not auto.changepoints.size and 'model="variance"' in auto.notes[0]
    assert asked.model == "variance" and asked.changes().kind.tolist() == ["variance"]
    assert abs(asked.changepoints[0] - 180) < 6


@pytest.mark.parametrize(
    ("run", "others", "changes"), [(1, 0, 0), (2, 0, 0), (3, 0, 2), (3, 30, 0)]
)
def test_a_wild_run_is_a_change_only_if_chance_does_not_explain_it(run, others, changes):
    wild = sorted([*range(100, 100 + run), *range(10, 10 + 12 * others, 12)])
    seg = wl.segment(NOISE + 30 * np.isin(T, wild), period=None)
    assert seg.changepoints.size == changes
    # Among many outliers, one more is cheap, and the noise has a point at 3.8.
    assert seg.outliers[abs(NOISE[seg.outliers]) < 3.5].tolist() == ([] if changes else wild)


def test_reported_levels_are_the_callers_own_means():
    x = np.random.default_rng(1).random(600) < np.repeat([0.1, 0.7], 300)
    seg = wl.segment(x)
    np.testing.assert_allclose(
        seg.means, [part.mean() for part in np.split(x, seg.changepoints)]
    )
    assert seg.changepoints.size == 1


def test_a_cap_keeps_the_largest_change():
    x = np.repeat([0, 3, 20, 17], 91) + NOISE
    with pytest.warns(UserWarning, match="max_changepoints=1 binds") as caught:
        assert wl.segment(x, max_changepoints=1).changepoints.tolist() == [182]
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    "options",
    [{"model": "line"}, {"outliers": None}, {"period": "7"}, {"period": 1}, {"period": 7.5}]
    + [{"period": True}, {"period": 183}, {"scale": "sqrt"}, {"noise": "walk"}],
)
def test_a_bad_option_is_named(options):
    with pytest.raises((TypeError, ValueError), match=next(iter(options))):
        wl.segment(SALES, **options)


PIECES = [
    lambda rng, t: rng.normal(size=t.size),
    lambda rng, t: rng.standard_cauchy(t.size),
    lambda rng, t: rng.poisson(0.3, t.size),
    lambda rng, t: rng.normal(size=t.size).cumsum(),
    lambda rng, t: rng.normal(size=t.size).repeat(3)[: t.size],
    lambda rng, t: np.where(rng.random(t.size) < 0.1, 1e200, rng.normal(size=t.size)),
    lambda rng, t: 0 * t,
    lambda rng, t: 1e9 + t / 10,
    lambda rng, t: t % 5,
]
OPTIONS = {
    "model": st.sampled_from(["steps", "lines", "variance"]),
    "noise": st.sampled_from(["iid", "ar", "drift"]),
    "scale": st.just("linear"),
    "outliers": st.just("keep"),
    "period": st.sampled_from([None, 2]),
    "min_size": st.integers(1, 9),
}


@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    st.lists(st.tuples(st.sampled_from(PIECES), st.integers(4, 80)), min_size=1, max_size=2),
    st.fixed_dictionaries({}, optional=OPTIONS),
    st.integers(0, 99),
)
def test_any_series_gets_a_whole_result_that_obeys_the_options(pieces, options, seed):
    rng = np.random.default_rng(seed)
    x = np.concatenate([piece(rng, np.arange(size)) for piece, size in pieces]).astype(float)
    x[1:][rng.random(x.size - 1) < seed % 3 / 4] = np.nan
    before, seg = x.copy(), wl.segment(x, nan_policy="omit", **options)
    np.testing.assert_array_equal(x, before)
    assert np.isfinite(seg.fitted).all() and len(seg.changes()) == seg.changepoints.size
    assert not seg.changepoints.size or seg.to_frame().n.min() >= options.get("min_size", 1)
    assert all(
        getattr(seg, key) == options[key]
        for key in {"model", "noise", "period", "scale"} & {*options}
    )
    assert not ("outliers" in options and seg.outliers.size)
    assert repr(pickle.loads(pickle.dumps(seg))) == repr(seg)


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2020", periods=120, freq="MS"),
        pd.date_range("2020-03-27", periods=120, freq="h", tz="Europe/Berlin"),
        pd.date_range("2020-03", periods=120, tz="Europe/Berlin"),
        pd.bdate_range("2020", periods=120),
        pd.period_range("2020", periods=120, freq="W"),
        pd.date_range("1900", periods=120, freq="YS"),
        pd.Index(range(1900, 2020), name="year"),
    ],
)
@pytest.mark.parametrize("method", [wl.segment, lambda x: wl.narrowest(x, "line")])
def test_absent_rows_are_no_jump_in_a_line(index, method):
    line = pd.Series(2.0 * T[:120] + 20 * (T[:120] >= 90), index)
    x = (line + NOISE[:120]).drop(index[[20, *range(60, 66)]])
    seg = method(x)
    assert seg.labels.tolist() == [index[90]] and (seg.fitted - line).abs().max() < 1
    np.testing.assert_allclose(seg.to_frame().slope, 2, atol=0.1)
    assert seg.changes()["size"].item() == pytest.approx(20, abs=2)


@pytest.mark.parametrize(
    "x",
    [
        (100 + 100 * (T[:144] >= 77))
        * (1 + 0.3 * np.sin(T[:144] * np.pi / 6) + NOISE[:144] / 50),
        100 + 30 * (T[:36] % 12 == 11) + NOISE[:36],
    ],
    ids=["grows with the level", "three Decembers"],
)
def test_an_awkward_yearly_season_is_found(x):
    seg = wl.segment(pd.Series(x, pd.date_range("2020", periods=x.size, freq="MS")))
    assert seg.period == 12 and not (seg.outliers % 12 == 11).any()
