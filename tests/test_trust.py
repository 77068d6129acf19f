"""A result's table, picture, summary and notes all say the same true things."""

import json
import pickle
import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.signal import lfilter
from scipy.stats import binom

import wbs_lit as wl
from wbs_lit.__main__ import main
from wbs_lit._book.cases import ar, dated
from wbs_lit._book.grid import NOISES
from wbs_lit._book.mixtures import HARDER, MIXED

T = np.arange(240)
NOISE = np.random.default_rng(0).normal(size=240)
STEP, WALK = 1.0 * (T >= 150), NOISE.cumsum()
OPTIONS = [{}, {"model": "steps"}, {"model": "lines"}, {"noise": "drift"}, {"noise": "ar"}]
OPTIONS += [
    {"scale": "log"},
    {"scale": "linear", "period": None},
    {"outliers": "keep", "min_size": 5},
]


def drawn(seg, label="fit"):
    return next(
        line
        for line in seg.plot(Figure().subplots(), level=None).lines
        if line.get_label() == label
    )


def varied(rng):
    t = np.arange(rng.integers(80, 300))
    x = ar(rng, t.size, rng.choice([0, 0.6, 1])) + rng.normal(0, 9) * (t >= t.size // 3)
    x += rng.integers(2) * rng.normal(0, 0.6) * (t - 2 * t.size // 3).clip(0)
    x += rng.integers(2) * 4 * np.sin(t * np.pi / 6) + 20 * (t == 11)
    return dated(1e4 * np.exp(0.03 * x) if rng.integers(2) else 500 + x, "MS")


@pytest.mark.parametrize("options", OPTIONS, ids=str)
@pytest.mark.slow
def test_the_table_is_the_picture(options):
    rng, kinds = np.random.default_rng(1), set()
    for x in (varied(rng) for _ in range(12)):
        seg = wl.segment(x, **options)
        line, table = drawn(seg), seg.changes()
        places = x.index.get_indexer(pd.DatetimeIndex(line.get_xdata()))
        # A jump is drawn as two heights at one place, or from one place to the next.
        level = (
            pd.Series(line.get_ydata(), places)
            .groupby(level=0)
            .last()
            .reindex(range(x.size))
            .ffill()
            .to_numpy()
        )
        np.testing.assert_allclose(table["size"], table.after - table.before)
        edges = [0, *seg.changepoints, x.size]
        for i, row in enumerate(table.itertuples()):
            b, usual = (
                row.changepoint,
                np.abs(np.diff(level))[
                    max(edges[i], row.changepoint - 20) : row.changepoint - 1
                ],
            )
            kinds.add(row.kind)
            if row.kind == "jump":
                assert row.after == pytest.approx(level[b])
                assert (
                    abs(row.before - level[b - 1])
                    <= 1.5 * usual.max(initial=0) + 1e-6 * level[b]
                    or not usual.size
                )
                assert seg.scale == "linear" or row.ratio == pytest.approx(
                    row.after / row.before
                )
                continue
            assert row.per == "month"
            first, last = edges[i] - (i > 0 and table.kind[i - 1] == "slope"), edges[i + 2] - 1
            curve = (
                np.log(level) * level[b - 1]
                if seg.scale == "log" and row.p_value >= 0
                else level
            )
            slopes = (
                (curve[b - 1] - curve[first]) / max(b - 1 - first, 1),
                (curve[last] - curve[b - 1]) / (last - b + 1),
            )
            np.testing.assert_allclose([row.before, row.after], slopes, rtol=1e-4, atol=1e-6)
    assert "jump" in kinds and ("slope" in kinds or options == {"model": "steps"})


@pytest.mark.parametrize(
    ("index", "per", "slope"),
    [
        (pd.date_range("2020", periods=240, freq="W"), "week", 0.5),
        (pd.date_range("2020", periods=240, freq="15min"), "15 minutes", 0.5),
        (pd.Index(10 * T, name="metres"), "metres", 0.05),
        (None, "step", 0.5),
    ],
)
def test_a_slope_says_its_unit_of_time(index, per, slope):
    x = 0.5 * (T - 120).clip(0) + NOISE
    (row,) = wl.segment(x if index is None else pd.Series(x, index)).changes().itertuples()
    assert row.per == per and row.size == pytest.approx(slope, rel=0.03)


def test_a_bend_inside_a_gap_is_no_jump():
    seconds = np.delete(T, range(115, 130)) / 10
    x = pd.Series(
        seconds.clip(max=12) + NOISE[: seconds.size] / 20, pd.Index(seconds, name="s")
    )
    (row,) = wl.segment(x).changes().itertuples()
    assert (row.kind, row.label, row.per) == ("slope", 13, "s")
    assert [row.before, row.after] == pytest.approx([1, 0], abs=0.01)


def test_the_log_scale_reports_in_the_callers_units():
    x, _, _ = HARDER["in proportion"]["growth and a drop"](np.random.default_rng(0))
    seg = wl.segment(x)
    assert seg.scale == "log" and seg.changes().ratio.item() == pytest.approx(0.85, abs=0.02)
    assert (seg.fitted / x - 1).std() < 0.025 and seg.fitted.sum() == pytest.approx(x.sum())
    with pytest.raises(ValueError, match='scale is "log".*negative.*scale="linear"'):
        wl.segment(NOISE, scale="log")


NULLS = {
    "AR 0.7, 60": lambda r: ar(r, 60, 0.7),
    "AR 0.9, 120": lambda r: ar(r, 120, 0.9),
    "walk, 80": lambda r: ar(r, 80, 1),
    "drift, 100": lambda r: 0.3 * ar(r, 100, 1) + r.normal(size=100),
    "coins, 14": lambda r: r.integers(2, size=14),
    "counts, 25": lambda r: r.poisson(0.12, 25),
    "lognormal, 200": lambda r: r.lognormal(size=200),
}


@pytest.mark.slow
def test_p_values_are_calibrated():
    calls = [(name, "auto") for name in NULLS]
    calls += [("AR 0.9, 120", "variance"), ("counts, 25", "variance"), ("drift, 100", "steps")]
    rng, runs, least = np.random.default_rng(0), 70, []
    for name, model in calls:
        tables = (wl.segment(NULLS[name](rng), model=model).changes() for _ in range(runs))
        least.append([min([1, *table.p_value.dropna()]) for table in tables])
    # All together they are on the safe side, by the factor of two that the book reports.
    for level, rate in [(0.05, 0.025), (0.001, 0.001)]:
        alarms = np.less_equal(least, level).sum(axis=1)
        assert alarms.sum() <= binom.isf(0.001, runs * len(calls), rate), alarms
        assert alarms.max() <= binom.isf(0.01, runs, level), alarms


def test_a_long_series_is_searched_for_variance_on_its_own_scale():
    draws = np.random.default_rng(0).lognormal(size=(8, 5000))
    assert not any(
        (wl.segment(x, model="variance").changes().p_value < 0.01).any() for x in draws
    )


def test_a_step_of_one_standard_deviation_is_significant():
    draws = np.repeat([0, 1], 100) + np.random.default_rng(0).normal(size=(100, 200))
    found = sum((wl.segment(x).changes().p_value <= 0.05).any() for x in draws)
    assert found >= binom.ppf(0.001, 100, 0.9)


def test_two_series_that_flatter_a_naive_test():
    slow = lfilter([1], [1, -0.9], np.random.default_rng(17).normal(size=300))[200:]
    for x in slow, [1, 0, 0, 0, 1, 1, 1, 1, 1, 1, 1, 0]:
        assert not (wl.segment(x).changes().p_value <= 0.05).any()


def test_clear_doubtful_and_descriptive_look_different(tmp_path, capsys):
    weak, wandering = wl.top(wl.wbs(NOISE + 5 * STEP), 2), wl.segment(WALK + 9 * STEP)
    assert "Clear: 150\nDoubtful (p > 0.05): " in repr(weak)
    assert "Clear: 150\nTurns (descriptive): " in repr(wandering)
    for seg, mark in [(weak, "doubtful"), (wandering, "turn")]:
        ax = seg.plot(Figure().subplots())
        assert {line.get_label() for line in ax.lines} & {"doubtful", "turn"} == {mark}
        for band in ax.collections[0].get_paths():
            assert np.ptp(band.vertices, axis=0).prod() <= 0.05 * T.size
    pd.Series(WALK + 9 * STEP, name="x").to_csv(file := tmp_path / "x.csv", index=False)
    main([str(file), "--format", "json", "--noise", "drift", "--scale", "linear"])
    (record,) = json.loads(capsys.readouterr().out)
    assert {change["verdict"] for change in record["changes"]} == {"clear", "turn"}
    main([str(file)])
    assert re.search(r" slope .* turn, per step\n", capsys.readouterr().out)


RESULTS = {
    "autoregression": lambda: wl.segment(lfilter([1], [1, -0.7], NOISE) + 8 * STEP),
    "drift": lambda: wl.segment(WALK),
    "log": lambda: wl.segment(np.exp(NOISE + 3 * STEP)),
    "spread": lambda: wl.segment(NOISE * (1 + 4 * STEP)),
    "variance": lambda: wl.segment(NOISE * (1 + 4 * STEP), model="variance"),
    "gaps": lambda: wl.segment(np.where(T % 9, NOISE + 3 * STEP, np.nan), nan_policy="omit"),
    "ssic, ar": lambda: wl.ssic(wl.wbs(lfilter([1], [1, -0.7], NOISE)), noise="ar"),
    "narrowest": lambda: wl.narrowest(NOISE + 0.1 * T * STEP, "line"),
}


@pytest.mark.parametrize("name", RESULTS)
def test_diagnose_draws_white_residuals_when_the_model_holds(name):
    figure = pickle.loads(pickle.dumps(RESULTS[name]())).diagnose()
    plt.close(figure)
    z = figure.axes[0].lines[0].get_ydata()
    assert len(figure.axes) == 3 and z.size > 200 and np.abs(z).max() < 4.5
    assert z.std() == pytest.approx(1, abs=0.05) and abs(z[1:] @ z[:-1]) < 3 * z.size**0.5
    assert 0.7 < z[:100].std() / z[-60:].std() < 1.4


@pytest.mark.parametrize("x", [[1.0], [1, 2], [0] * 20, [0] * 20 + [1] * 20, np.arange(30)])
@pytest.mark.filterwarnings("error")
def test_diagnose_works_where_there_is_no_noise(x):
    for seg in wl.segment(x), wl.ssic(wl.wbs(x)):
        plt.close(figure := seg.diagnose())
        assert np.isfinite(figure.axes[0].lines[0].get_ydata()).all()


ADVISED = [
    (lfilter([1], [1, -0.8], NOISE), {"noise": "iid"}, 'noise="auto"'),
    (WALK + WALK.cumsum() / 20, {"model": "steps"}, 'noise="drift"'),
    (NOISE * (1 + 4 * STEP), {}, 'model="variance"'),
    (NOISE + 6 * np.sin(T * np.pi / 6), {}, "period=None"),
    (NOISE[:72] / 2 + 6 * np.sin(T[:72] * np.pi / 6), {}, "period=12"),
]


@pytest.mark.parametrize(("x", "options", "advice"), ADVISED, ids=[case[2] for case in ADVISED])
def test_advice_can_be_followed_and_changes_something(x, options, advice, tmp_path, capsys):
    seg, (name, value) = wl.segment(x, **options), advice.split("=")
    assert advice in " ".join(seg.notes)
    value = None if value == "None" else json.loads(value)
    followed = wl.segment(x, **options | {name: value})
    assert followed.recipe != seg.recipe and advice not in " ".join(followed.notes)
    pd.Series(x, name="x").to_csv(file := tmp_path / "x.csv", index=False)
    flags = [str(file), *(f"--{key}={given}" for key, given in options.items())]
    main(flags)
    assert (flag := f"--{name} {value}".lower()) in capsys.readouterr().out
    main([*flags, *flag.split()])
    assert followed.recipe in capsys.readouterr().out


def test_a_close_rival_is_named_with_the_count_that_its_call_gives():
    rng, named = np.random.default_rng(0), 0
    for x in rng.normal(size=(12, 200)) + np.repeat([0, 0.8, 1.6, 2.4], 50):
        seg = wl.segment(x)
        for count, call in re.findall(
            r"has (\w+) changes?\. To see it, pass (.*)\.", repr(seg)
        ):
            rival, named = wl.segment(x, **dict(re.findall(r'(\w+)="(\w+)"', call))), named + 1
            assert str(rival.changes().p_value.count() or "no") == count
            assert rival.score < seg.score + 5
    assert named
    assert not wl.segment(ar(rng, 1000, 0.8)).notes


def test_a_contradicted_model_says_so_and_keeps_only_the_plain_change():
    rng, days, kept, false = np.random.default_rng(0), np.arange(240), 0, 0
    for _ in range(15):
        x = np.interp(days / 8, range(31), rng.normal(size=31)) + 12 * (days >= 99)
        seg = wl.segment(x)
        assert "the residuals are" in repr(seg)
        clear = set(seg.changes().query("p_value <= 0.05").changepoint)
        kept, false = kept + (99 in clear), false + bool(clear - {99})
    assert kept >= binom.ppf(0.001, 15, 0.95) and false <= binom.isf(0.001, 15, 0.05)


def test_no_fit_lies_flat_through_a_slow_swing():
    x = lfilter([1], [1, -1.9, 0.905], np.random.default_rng(0).normal(size=900))
    for options in {}, {"noise": "ar"}, {"model": "steps"}:
        assert wl.segment(x, **options).residuals.std() < 0.2 * x.std()


def test_a_jump_is_where_the_data_move_that_way():
    rng = np.random.default_rng(0)
    for x in (np.exp(lfilter([0.1], [1, -0.95], rng.standard_t(2, 800))) for _ in range(8)):
        for row in wl.segment(x).changes().query("kind == 'jump'").itertuples():
            near = x[max(row.changepoint - 8, 0) : row.changepoint + 8]
            assert near.min() / 2 < min(row.before, row.after) < 2 * near.max()
            assert near.min() / 2 < max(row.before, row.after) < 2 * near.max()


def test_notes_speak_only_of_what_is_there():
    rng = np.random.default_rng(0)
    for draw in [*MIXED["mixed"].values(), *HARDER["wandering"].values()]:
        seg = wl.segment(draw(rng)[0])
        text = " ".join(seg.notes)
        assert ("turns" in text) == seg.changes().p_value.isna().any()
        assert ("drifts" in text) == (seg.noise == "drift")
        assert ("outlier" in text) >= bool(seg.outliers.size)
        assert '"auto"' not in text and "-0.00" not in seg.recipe


@pytest.mark.parametrize(
    ("noise", "word"),
    [
        (lambda r: r.standard_t(3, 1000), "heavy-tailed"),
        (lambda r: ar(r, 1000, 0.5), "autocorrelated"),
    ],
)
def test_a_named_rule_says_when_its_assumption_fails(noise, word):
    rng = np.random.default_rng(0)
    said = [word in repr(wl.ssic(wl.wbs(noise(rng)))) for _ in range(30)]
    quiet = [not wl.ssic(wl.wbs(x)).notes for x in rng.normal(size=(30, 1000))]
    assert min(sum(said), sum(quiet)) >= binom.ppf(0.001, 30, 0.9)
    assert "skewed" in repr(wl.narrowest(rng.poisson(0.2, 300), "variance"))


def test_a_change_of_variance_does_not_hide_one_of_mean():
    seg = wl.segment(NOISE * (1 + 2 * STEP) + 4 * STEP, model="variance")
    (row,) = seg.changes().itertuples()
    assert row.shift == pytest.approx(4, abs=1) and "the mean moves" in repr(seg)


def test_lines_through_a_few_chosen_points_make_no_clear_jump():
    rising = [48.46, 52.1, 55.74, 59.37, 63.01, 65.26, 68, 69.5, 70.69, 71.94, 73.04, 74.24]
    rows = wl.segment(rising).changes()
    assert not ((rows.kind == "jump") & (rows.p_steady <= 0.05)).any()


@pytest.mark.parametrize("seed", [120, 146, 157])  # each holds a few loud points of one sign
def test_a_burst_of_volatility_is_no_clear_bump_but_a_collapse_is(seed):
    z = np.random.default_rng(seed).normal(size=3000)
    x = z * np.exp(lfilter([0.15], [1, -0.97], z[::-1]))
    assert (wl.segment(x).changes().p_steady > 0.05).all()
    x[1000:1008] -= 20 * x[950:1050].std()
    assert {1000, 1008} <= {*wl.segment(x).changes().query("p_value <= 0.05").changepoint}


def test_a_drift_with_no_slope_is_a_rival_even_where_a_line_beats_one_with_a_slope():
    rng = np.random.default_rng([777, 60])
    drifts = [NOISES["drift"](rng, np.zeros(60)) for _ in range(204)]
    for run in (79, 196, 203):  # each has a step that only such a drift explains
        assert (wl.segment(drifts[run]).changes().p_value > 0.05).all()
