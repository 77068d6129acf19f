"""The narrowest rule and its four contrasts, against plain computations and R's answers."""

import json
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import wbs_lit as wl
from wbs_lit._engine import narrowing
from wbs_lit._engine.contrasts import CONTRASTS
from wbs_lit._engine.searches import seeded_intervals
from wbs_lit.isolation import plain_narrowest
from wbs_lit.wild import draw_intervals

R_CASES = json.loads((Path(__file__).parent / "data/r_not_cases.json").read_text())["cases"]
each_contrast = pytest.mark.parametrize("contrast", CONTRASTS)
quick = settings(max_examples=25, deadline=None, derandomize=True)
seeds = st.integers(0, 2**32)


def misfit(contrast, x, time, splits):
    """The RSS of a plain regression, or for "variance" the sum of n log variance."""
    if contrast == "variance":
        return sum(part.size * np.log(part.var()) for part in np.split(x, splits))
    columns = [np.ones(x.size)] + [time] * (contrast != "mean")
    for b in splits:
        after = time >= time[b]
        columns += [after] * (contrast != "kink")
        columns += [after * (time - time[b - 1])] * (contrast != "mean")
    design = np.column_stack(columns)
    return np.sum((x - design @ np.linalg.lstsq(design, x)[0]) ** 2)


def example(contrast, seed, length=300):
    """A series with clear changes at a third and two thirds of its length."""
    t, third = np.arange(length), length // 3
    middle, noise = t // third == 1, np.random.default_rng(seed).normal(size=length)
    return {
        "mean": 3 * middle + noise,
        "kink": np.interp(t + 1, [0, third, 2 * third, length], [0, 20, 0, 10]) + noise,
        "line": 5 * middle + 0.1 * t + noise,
        "variance": (1 + 4 * middle) * noise,
    }[contrast]


@each_contrast
@quick
@given(seed=seeds, length=st.integers(14, 50), min_size=st.integers(1, 7), gaps=st.booleans())
def test_each_contrast_is_a_plain_fit(contrast, seed, length, min_size, gaps):
    rng, side = np.random.default_rng(seed), max(min_size, CONTRASTS[contrast].fewest)
    time = np.cumsum(rng.integers(1, 4 if gaps else 2, length)).astype(float)
    x = rng.normal(size=length) + rng.normal() * time
    splits = np.arange(side, length - side + 1)
    gains = misfit(contrast, x, time, []) - [misfit(contrast, x, time, [b]) for b in splits]
    best, size = CONTRASTS[contrast].best_splits(x, time, np.array([[0, length]]), min_size)
    assert best == splits[gains.argmax()]
    assert size**2 == pytest.approx(gains.max())


@pytest.mark.parametrize("case", R_CASES, ids=lambda case: case["contrast"])
def test_it_agrees_with_r(case):
    x, contrast, intervals = np.array(case["x"]), case["contrast"], np.array(case["intervals"])
    found = CONTRASTS[contrast].best_splits(x, np.arange(float(x.size)), intervals, 1)
    np.testing.assert_allclose(np.column_stack(found), case["best"], rtol=0, atol=1e-6)
    for zeta, wanted in case["at_threshold"].items():
        assert (
            wl.narrowest(x, contrast, intervals, zeta=float(zeta)).changepoints.tolist()
            == wanted
        )
    assert wl.narrowest(x, contrast, intervals).changepoints.tolist() == case["sic"]


@quick
@given(seed=seeds, zeta=st.floats(0, 5), seeded=st.booleans())
def test_one_pass_equals_the_recursion(seed, zeta, seeded):
    x = example("mean", seed, 30)
    intervals = seeded_intervals(30) if seeded else draw_intervals(30, 60, seed)
    found = wl.narrowest(x, intervals="seeded" if seeded else 60, zeta=zeta, seed=seed)
    assert found.changepoints.tolist() == plain_narrowest(x, zeta, intervals)


@each_contrast
@pytest.mark.parametrize("seed", range(3))
def test_ssic_picks_the_best_of_all_thresholds(contrast, seed):
    x = example(contrast, seed, 90) + np.random.default_rng([seed, 1]).normal(size=90)
    time, intervals, part = np.arange(90.0), draw_intervals(90, 150, seed), CONTRASTS[contrast]
    priced = 90 if contrast == "variance" else 200

    def score(splits):
        fit, sizes = misfit(contrast, x, time, splits), np.diff([0, *splits, 90])
        fit = fit / 2 + np.sum(6 / (sizes - 3)) if contrast == "variance" else 45 * np.log(fit)
        return fit + len(splits) * part.parameters / 2 * np.log(priced) ** 1.01

    zetas = part.best_splits(x, time, intervals, 1)[1] * (1 + 1e-8)
    answers = {tuple(wl.narrowest(x, contrast, intervals, zeta=z).changepoints) for z in zetas}
    seg = wl.narrowest(x, contrast, intervals)
    assert tuple(seg.changepoints) == min(answers, key=score)
    again = wl.narrowest(x, contrast, intervals, zeta=seg.zeta)
    assert np.array_equal(again.changepoints, seg.changepoints)


def test_a_coarse_grid_of_thresholds_finds_many_changes(monkeypatch):
    monkeypatch.setattr(narrowing, "_STEPS", 1)
    x = 5 * (np.arange(20_000) // 50 % 2) + np.random.default_rng(0).normal(size=20_000)
    np.testing.assert_allclose(wl.narrowest(x).changepoints, np.arange(50, 20_000, 50), atol=2)


def test_two_close_steps_are_found():
    rng, f = np.random.default_rng(0), np.repeat([0, 2, 4], [4950, 100, 4950])
    found = [wl.narrowest(f + rng.normal(size=f.size)).changepoints for _ in range(60)]
    assert sum(b.size == 2 and np.abs(b - [4950, 5050]).max() <= 10 for b in found) >= 57


@each_contrast
@pytest.mark.slow
def test_noise_alone_seldom_gives_a_change(contrast):
    trend = np.arange(100) * (contrast in ("kink", "line"))
    draws = trend + np.random.default_rng(1).normal(size=(400, 100))
    assert np.mean([wl.narrowest(x, contrast).changepoints.size == 0 for x in draws]) >= 0.93


@each_contrast
def test_level_and_units_do_not_matter(contrast):
    x = example(contrast, 2)
    wanted = wl.narrowest(x, contrast).changepoints
    np.testing.assert_allclose(wanted, [100, 200], atol=4)
    for other in (x + 1e9, -x * 1e200, x * 1e-200):
        assert np.array_equal(wl.narrowest(other, contrast).changepoints, wanted)


@pytest.mark.parametrize("contrast", ["kink", "line"])
def test_a_million_points_on_a_steep_line_lose_no_digits(contrast):
    x, time = example(contrast, 3, 10**6), np.arange(1e6)
    intervals = np.array([[0, 600_000], [0, 10**6], [900_000, 10**6], [999_900, 10**6]])
    flat = CONTRASTS[contrast].best_splits(x, time, intervals, 1)
    steep = CONTRASTS[contrast].best_splits(x + 1e9 + 1000 * time, time, intervals, 1)
    np.testing.assert_allclose(steep[1], flat[1], rtol=1e-4)


T = np.arange(300.0)


@pytest.mark.parametrize(
    ("contrast", "x", "wanted"),
    [
        ("mean", np.repeat([0, 10, 10.001], 100), [100, 200]),
        ("kink", np.interp(T, [0, 99, 199, 299], [0.1, 30, 0, 0.1]), [100, 200]),
        ("line", 0.1 * T + 50 * (T >= 100) + 0.2 * (T >= 200), [100, 200]),
        ("variance", np.repeat([0, 1, 0], 100), [100, 200]),
        ("kink", 0.1 * T - 7, []),
        ("line", 1e9 + T / 3, []),
        *[(contrast, np.full(50, 0.1), []) for contrast in CONTRASTS],
    ],
)
def test_noiseless_data_are_fitted_exactly(contrast, x, wanted):
    seg = wl.narrowest(x, contrast)
    assert seg.changepoints.tolist() == wanted
    np.testing.assert_allclose(seg.fitted, x, rtol=1e-12, atol=1e-9)


def test_a_constant_stretch_has_a_finite_variance_contrast():
    x = np.r_[np.ones(100), np.random.default_rng(0).normal(size=100)]
    seg = wl.narrowest(x, "variance")
    assert seg.changepoints.tolist() == [100] and np.isfinite(seg.zeta)
    assert not wl.narrowest(x, "variance", zeta=1000).changepoints.size
    np.testing.assert_allclose(seg.to_frame().sd, [0, x[100:].std()])


def test_ties_in_rounded_data_are_no_change_of_variance():
    draws = np.random.default_rng(0).normal(size=(100, 300)).round()
    assert np.mean([wl.narrowest(x, "variance").changepoints.size == 0 for x in draws]) >= 0.93


@pytest.mark.parametrize(("contrast", "min_size"), [("mean", 10), ("line", 1), ("variance", 1)])
def test_a_huge_jump_beside_a_small_one_is_placed_exactly(contrast, min_size):
    x = np.random.default_rng(0).normal(size=300) + 50 * (T >= 103) + 4 * (T >= 200)
    found = wl.narrowest(x, contrast, min_size=min_size).changepoints
    assert found.size == 2 and found[0] == 103


@each_contrast
def test_min_size_holds(contrast):
    seg = wl.narrowest(example(contrast, 0), contrast, zeta=0, min_size=7)
    assert seg.changepoints.size > 10
    assert min(seg.to_frame().n.min(), wl.refine(seg).to_frame().n.min()) >= 7


@pytest.mark.parametrize("contrast", ["kink", "line"])
def test_a_gap_in_a_line_is_no_change(contrast):
    x = 3 * T + np.random.default_rng(0).normal(size=300)
    x[100:150] = np.nan
    seg = wl.narrowest(x, contrast, nan_policy="omit")
    assert not seg.changepoints.size
    np.testing.assert_allclose(seg.fitted, 3 * T, atol=0.5)


@each_contrast
@pytest.mark.filterwarnings("error")
def test_tiny_series_work(contrast):
    for length in range(1, 12):
        for zeta in (None, 0):
            x = np.random.default_rng(length).integers(0, 3, length)
            seg = wl.refine(wl.narrowest(x, contrast, zeta=zeta))
            assert seg.to_frame().n.sum() == length and np.isfinite(seg.fitted).all()
            assert seg.changes().p_value.between(0, 1).all()


@each_contrast
def test_the_result_has_its_model(contrast):
    x = pd.Series(example(contrast, 0), pd.date_range("2020-01-01", periods=300))
    seg = pickle.loads(pickle.dumps(wl.narrowest(x, contrast)))
    extra = {"mean": [], "variance": ["sd"]}.get(contrast, ["slope"])
    assert list(seg.to_frame()) == ["start", "stop", "n", "mean", "first", "last", *extra]
    plain = "mean" if contrast == "variance" else contrast
    wanted = misfit(plain, x.to_numpy(), T, seg.changepoints)
    assert (seg.residuals**2).sum() == pytest.approx(wanted)
    labels = seg.plot().get_legend_handles_labels()[1]
    assert ("± 2 sd" in labels) == (contrast == "variance")


def test_us_growth_calmed_in_1984():
    file = wl.example_file("us_gdp.csv")
    growth = np.log(pd.read_csv(file, index_col=0, parse_dates=True).real_gdp).diff().dropna()
    first = wl.narrowest(growth, "variance").changes().iloc[0]
    assert (first.label.year, first.kind) == (1984, "variance") and first["size"] < 0


@pytest.mark.parametrize(
    "bad",
    [
        {"contrast": "slope"},
        {"intervals": "all"},
        {"intervals": 2.5},
        {"intervals": 10**9},
        {"intervals": [[0, 99]]},
        {"zeta": -1},
        {"zeta": np.nan},
        {"seed": "a"},
        {"min_size": 0},
        {"nan_policy": "drop"},
        {"x": [1, np.nan, 2]},
    ],
    ids=str,
)
def test_errors_name_the_argument(bad):
    with pytest.raises((TypeError, ValueError), match=f"^{next(iter(bad))}"):
        wl.narrowest(**{"x": np.arange(10), **bad})


def test_only_the_contrast_in_use_is_compiled():
    program = (
        "import wbs_lit as wl; from wbs_lit._engine.contrasts import CONTRASTS\n"
        "wl.narrowest(range(20), 'variance')\n"
        "print(*[name for name, part in CONTRASTS.items() if part.scan.signatures])"
    )
    assert subprocess.check_output([sys.executable, "-c", program]).split() == [b"variance"]
