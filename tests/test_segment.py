"""`segment`, `refine`, `sdll` and `confint` keep their statistical promises."""

from functools import cache
from itertools import combinations

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import binom

import wbs_lit as wl
from wbs_lit._book.cases import EVERYDAY, success_rates
from wbs_lit._book.field import field_study
from wbs_lit._book.mixtures import CONTINUOUS, HARDER, MIXED
from wbs_lit._book.scorecard import found_by_segment
from wbs_lit._engine.subsets import best_subset
from wbs_lit.model import SIGNAL_NAMES


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def assert_rate(successes, promised):
    """Fail if so few successes have a chance under 1 in 1000 at the promised rate."""
    assert sum(successes) >= binom.ppf(0.001, len(successes), promised), np.mean(successes)


def ar_noise(rng, phi, length):
    return lfilter([1], [1, -phi], rng.normal(size=length + 100))[100:]


def test_the_five_signals_when_told_the_papers_model(rng):
    right = []
    for signal in map(wl.make_signal, SIGNAL_NAMES):
        losses = []
        for x in (signal.sample(rng) for _ in range(40)):
            ours, papers = wl.segment(x, model="steps", noise="iid"), wl.ssic(wl.wbs(x))
            right.append(ours.changepoints.size == signal.changepoints.size)
            losses.append([np.mean((s.fitted - signal.values) ** 2) for s in (ours, papers)])
        excess = np.subtract(*np.transpose(losses))
        if signal.name != "teeth10":  # sSIC is better there, as the scorecard says
            assert excess.mean() < 3 * excess.std() / 40**0.5, signal.name
    assert_rate(right, 0.62)


@pytest.mark.parametrize(("length", "rate"), [(100, 0.9), (300, 0.94), (3000, 0.94)])
def test_gaussian_noise_has_no_change(rng, length, rate):
    assert_rate(
        [not wl.segment(x).changepoints.size for x in rng.normal(size=(100, length))], rate
    )


@pytest.mark.parametrize("phi", [0.5, 0.8])
@pytest.mark.parametrize("jumps", [0, 3])
def test_autoregressive_noise(rng, phi, jumps):
    f = np.repeat([0, 2, 0, 2], 250) / (1 - phi) * (jumps > 0)
    results = [wl.segment(f + ar_noise(rng, phi, 1000)) for _ in range(30)]
    assert_rate([seg.changepoints.size == jumps for seg in results], 0.9)
    assert_rate([seg.noise == "ar" and "autoregressive" in seg.recipe for seg in results], 0.9)


@pytest.mark.parametrize(
    ("length", "phi", "jump"), [(200, 0.5, 2.5), (1000, 0.5, 2), (6000, 0.8, 2)]
)
def test_autoregressive_noise_does_not_swallow_moderate_jumps(rng, length, phi, jump):
    levels = [0, jump, 0, jump][: 2 if length == 200 else 4]
    draws = [
        np.repeat(levels, length // len(levels)) + ar_noise(rng, phi, length) for _ in range(20)
    ]
    assert_rate(
        [wl.segment(x).changes().p_value.count() == len(levels) - 1 for x in draws], 0.9
    )


def test_forcing_independent_noise_is_obeyed_with_a_note(rng):
    seg = wl.segment(ar_noise(rng, 0.8, 1000), noise="iid")
    assert seg.noise == "iid" and seg.changepoints.size > 10 and "not independent" in repr(seg)


@pytest.mark.parametrize("kind", EVERYDAY)
def test_the_everyday_cases(kind):
    rates = success_rates(
        lambda x, _: wl.segment(x).changepoints, {kind: EVERYDAY[kind]}, 10, 0
    )
    assert rates.min() / 10 >= binom.ppf(0.001, 10, 0.8), rates
    assert rates.sum() / 10 >= binom.ppf(0.001, 10 * rates.size, 0.94), rates


@pytest.mark.parametrize(("groups", "runs"), [(MIXED, 7), (HARDER, 8), (CONTINUOUS, 12)])
@pytest.mark.slow
def test_the_harder_cases(groups, runs):
    rates = success_rates(found_by_segment, groups, runs, 0)
    assert rates.sum() * runs / 100 >= binom.ppf(0.001, runs * rates.size, 0.96), rates
    assert rates.min() * runs / 100 >= binom.ppf(0.001, runs, 0.93), rates


@pytest.mark.slow
def test_the_field_cases():
    table, runs = field_study(6, 0, 0).query("kind != 'plainer'"), 6
    for column, promised in {"right": 0.82, "honest": 0.97}.items():
        total = table[column].sum() * runs / 100
        assert total >= binom.ppf(0.001, runs * len(table), promised), table
    solved = table[table.kind.isin(["noises that add", "calendar"])]
    assert solved.right.min() * runs / 100 >= binom.ppf(0.001, runs, 0.93), table


@pytest.mark.parametrize("rate", [0.1, 0.5, 0.7, 1, 1.7, 5])
def test_steady_counts_have_no_change_and_no_outliers(rng, rate):
    results = [wl.segment(x) for x in rng.poisson(rate, (25, 2000))]
    assert_rate([not seg.changepoints.size for seg in results], 0.9)
    assert_rate([not seg.outliers.size for seg in results], 0.9)


WANDERING = {
    "walk": lambda rng, t: rng.normal(size=t.size).cumsum(),
    "prices": lambda rng, t: np.exp(0.03 * rng.normal(size=t.size).cumsum()),
    "growth": lambda rng, t: np.exp(3 * t / t.size) + 0.05 * rng.normal(size=t.size),
    "slow wave": lambda rng, t: np.sin(10 * t / t.size) + 0.05 * rng.normal(size=t.size),
}


@pytest.mark.parametrize("length", [200, 2000])
@pytest.mark.parametrize("kind", WANDERING)
def test_a_series_that_wanders_is_followed_with_few_change_points(rng, kind, length):
    draws = [WANDERING[kind](rng, np.arange(length)) for _ in range(11)]
    results = [wl.segment(x) for x in draws]
    assert np.median([seg.changepoints.size for seg in results]) <= 4
    assert (
        np.median(
            [seg.residuals.std() / x.std() for seg, x in zip(results, draws, strict=True)]
        )
        < 0.1
    )


def test_the_jumps_of_a_heavy_tailed_walk_are_few_and_are_its_largest_moves(rng):
    for moves in rng.standard_t(4, (5, 2000)):
        jumps = wl.segment(np.exp(0.03 * moves.cumsum())).changes().query("kind == 'jump'")
        assert len(jumps) <= 20 and (abs(moves[jumps.changepoint]) > 2 * moves.std()).all()


def test_only_the_jump_of_a_walk_has_a_p_value_and_turns_alter_nothing(rng):
    x = rng.normal(size=1000).cumsum() + 15 * (np.arange(1000) >= 400)
    seg = wl.segment(x)
    table = seg.changes()
    (jump,) = table.dropna().itertuples()
    assert (jump.changepoint, jump.kind, jump.low, jump.high) == (400, "jump", 400, 400)
    assert jump.size == pytest.approx(x[400] - x[399], abs=0.5) and jump.p_value < 1e-9
    assert set(table.kind[table.p_value.isna()]) == {"slope"}
    with pytest.warns(UserWarning, match="binds"):
        unturned = wl.segment(x, max_changepoints=1)
    np.testing.assert_array_equal(unturned.fitted, seg.fitted)
    assert unturned.changes().p_value.item() == jump.p_value


@pytest.mark.slow
def test_a_short_bump_and_many_changes_in_a_million_points(rng):
    noise, time = rng.normal(size=10**6), np.arange(10**6)
    bump = wl.segment(noise + 4 * ((time >= 123_457) & (time < 123_465)))
    assert np.abs(bump.changepoints - [123_457, 123_465]).max() <= 4
    many = wl.segment(noise + 4 * (time // 999 % 2)).changepoints
    assert np.abs(np.arange(999, 10**6 - 1, 999)[:, None] - many).min(axis=1).max() <= 10


def test_frequent_changes(rng):
    signal = wl.model.Signal(np.repeat(np.arange(200) % 2, 5), 0.3)
    counts = [wl.sdll(wl.wbs2(signal.sample(rng))).changepoints.size for _ in range(100)]
    assert_rate([abs(count - 199) <= 19.9 for count in counts], 0.85)
    assert "period=None, or use sdll(wbs2(x))" in repr(wl.segment(signal.sample(rng)))


@pytest.mark.parametrize("length", [12, 200])
def test_sdll_is_calibrated(rng, length):
    alarms = [
        wl.sdll(wl.wbs2(x)).changepoints.size > 0 for x in rng.normal(size=(1000, length))
    ]
    low, high = binom.interval(0.999, 1000, 0.05)
    assert low <= sum(alarms) <= high


@pytest.mark.parametrize("min_size", [1, 4, 25, 1000])
@pytest.mark.parametrize("noise", ["iid", "ar"])
def test_min_size_holds(rng, min_size, noise):
    x = rng.standard_cauchy(300)
    assert wl.segment(x, noise=noise, min_size=min_size).to_frame().n.min() >= min(
        min_size, 300
    )


@pytest.mark.parametrize(("scale", "shift"), [(-1, 0), (1e-200, 0), (1e200, 0), (1, 1e9)])
@pytest.mark.parametrize("phi", [0, 0.7])
def test_units_do_not_matter(rng, scale, shift, phi):
    x = np.repeat([0, 6, 2], 150) + ar_noise(rng, phi, 450)
    one, other = wl.segment(x), wl.segment(scale * x + shift)
    assert one.changepoints.size and one.changepoints.tolist() == other.changepoints.tolist()
    assert wl.confint(one).tolist() == wl.confint(other).tolist()


@pytest.mark.parametrize("min_size", [1, 3, 7])
def test_the_best_subset_is_the_best(rng, min_size):
    @cache
    def cost(start, stop):
        v, w = y[start:stop], weights[start:stop]
        misfit = w @ (v - np.average(v, weights=w)) ** 2 / 2
        return misfit + 1 + np.log(40 / v.size) if v.size >= min_size else np.inf

    for _ in range(10):
        cost.cache_clear()
        y = rng.normal(size=40) + np.repeat(rng.normal(0, 3, 10), 4)
        weights, pool = rng.uniform(0.2, 2, 40), np.sort(1 + rng.choice(39, 8, replace=False))
        subsets = (subset for k in range(9) for subset in combinations(pool, k))
        best = min(subsets, key=lambda cuts: sum(map(cost, (0, *cuts), (*cuts, 40))))
        sums, masses = (np.add.reduceat(a, [0, *pool]) for a in (weights * y, weights))
        assert tuple(best_subset(np.array([0, *pool, 40]), sums, masses, 1, min_size)) == best


@pytest.mark.parametrize("min_size", [1, 5])
@pytest.mark.parametrize("name", SIGNAL_NAMES)
def test_refine_reaches_a_local_optimum_and_never_worsens(rng, name, min_size):
    x = wl.make_signal(name).sample(rng)
    for k in (0, 1, 4, 12):
        before = wl.top(wl.binseg(x, min_size=min_size), k)
        after = wl.refine(before)
        assert np.sum(after.residuals**2) <= np.sum(before.residuals**2)
        bounds = [0, *after.changepoints, x.size]
        assert len(bounds) == k + 2
        for start, split, stop in zip(bounds, bounds[1:], bounds[2:], strict=False):
            sizes = np.abs(wl.cusum(x, start, stop))[min_size - 1 : stop - start - min_size]
            assert start + min_size + sizes.argmax() == split


def test_intervals_cover_next_to_a_noisy_segment(rng):
    noisy = np.arange(1000) >= 900
    draws = 2 * noisy + np.where(noisy, 2, 0.1) * rng.normal(size=(100, 1000))
    ends = [wl.confint(wl.top(wl.binseg(x), 1))[0] for x in draws]
    assert_rate([low <= 900 <= high for low, high in ends], 0.92)


@pytest.mark.parametrize(("phi", "jump"), [(0, 0.8), (0, 3), (0.5, 2)])
@pytest.mark.slow
def test_intervals_cover(rng, phi, jump):
    covered, widths = [], []
    for _ in range(100):
        seg = wl.segment(np.repeat([0, jump, 0], 250) + ar_noise(rng, phi, 750))
        if seg.changepoints.size == 2:
            (low, high), (inner_low, inner_high) = wl.confint(seg).T, wl.confint(seg, 0.5).T
            assert (
                np.diff([low, inner_low, seg.changepoints, inner_high, high], axis=0) >= 0
            ).all()
            covered += [*((low <= [250, 500]) & (high >= [250, 500]))]
            widths += [*(high - low)]
    assert len(covered) > 150
    assert_rate(covered, 0.92)
    # The log-likelihood falls by jump**2 / 2 a step, in units of the long-run variance.
    assert np.median(widths) < 3 * 2 * 3.68 / (jump * (1 - phi)) ** 2 * 2


def test_one_noisy_stretch_does_not_hide_a_bump_far_away(rng):
    x = rng.normal(size=100_000)
    x[500:560] *= 3
    x[70_000:70_008] += 5
    seg = wl.segment(x)
    assert "varying spread" in seg.recipe and seg.noise == "iid"
    np.testing.assert_allclose(seg.changepoints, [70_000, 70_008], atol=1)
