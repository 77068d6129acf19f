"""`segment` minimises its score: against dense algebra, single moves and brute force."""

import tracemalloc
from itertools import combinations, product

import numpy as np
import pytest
from scipy.linalg import toeplitz
from scipy.signal import lfilter
from scipy.stats import binom

import wbs_lit as wl
from wbs_lit._book.cases import ar, dated, prepared
from wbs_lit._book.field import FIELD
from wbs_lit._engine.edits import KNOWN
from wbs_lit._engine.kalman import BEND, JUMP, OUTLIER, Noise, Track, scan, whiten
from wbs_lit._engine.ledgers import COST, Prices, enter_marks, persistence, score_of
from wbs_lit._engine.newton import in_noises
from wbs_lit._input.series import observe
from wbs_lit._recipe import constants
from wbs_lit._recipe.data import Rules, on_linear_scale
from wbs_lit._recipe.descent import search
from wbs_lit._recipe.measurements import measurements
from wbs_lit._recipe.moves import _swept, edits, missed, revisit, without
from wbs_lit._recipe.outliers import bare_model, mark_outliers

NOISES = [
    Noise(white=1),
    Noise(shock=1, phi1=0.8),
    Noise(shock=1, phi1=1.2, phi2=-0.6),
    Noise(white=0.7, drift=0.09),
    Noise(white=0.7, drift=0.02, slope=0.003),
    Noise(white=0.4, shock=0.5, drift=0.1, slope=0.003, phi1=1.2, phi2=-0.6),
]


@pytest.mark.parametrize("noise", NOISES)
def test_the_filter_agrees_with_dense_algebra(noise):
    rng, size = np.random.default_rng(0), 30
    y, gaps, t = rng.normal(size=size).cumsum(), rng.uniform(0.5, 2, size), np.arange(size)
    gaps[[6, 7]] = 0  # replicates
    time = gaps.cumsum()
    jumps, bends = 1.0 * (t[:, None] >= t), (time[:, None] - (time - gaps)).clip(0)
    response = lfilter([1], [1, -noise.phi1, -noise.phi2], np.arange(300) == 0)
    sigma = noise.white * np.eye(size) + noise.shock * toeplitz(
        np.correlate(response, response, "full")[299:][:size]
    )
    sigma += noise.drift * (jumps * gaps) @ jumps.T + noise.slope * (bends * gaps) @ bends.T
    root = np.linalg.inv(np.linalg.cholesky(sigma))

    def dense(*more):
        columns = [jumps[:, 0], bends[:, 0], jumps[:, 9], bends[:, 20], t == 14, *more]
        design = root @ np.column_stack(columns)
        logs = np.linalg.slogdet(sigma)[1] + np.linalg.slogdet(design.T @ design)[1]
        return np.linalg.lstsq(design, root @ y)[1][0], logs

    marks = np.zeros(size, np.uint8)
    marks[[0, 9, 20, 14]] = JUMP | BEND, JUMP, BEND, OUTLIER
    track, (squares, logs) = Track(y, gaps, np.ones(size), marks, np.ones(size)), dense()
    assert whiten(track, noise)[:2] == pytest.approx((squares, logs), rel=1e-4, abs=1e-3)
    for place in (4, 17, 25):
        news = [jumps[:, place]], [bends[:, place]], [jumps[:, place], bends[:, place]]
        gains = [squares - dense(*new)[0] for new in news]
        np.testing.assert_allclose(scan(track, noise).gains[:, place], gains, atol=1e-3)


def best_model(x, **rules):
    data = on_linear_scale(measurements(observe(x, "raise")))
    return search([data._replace(rules=Rules(**rules))])[0]


def draw(rng, length):
    t, places = np.arange(length), rng.integers(1, length, rng.integers(4))
    x = ar(rng, length, rng.choice([0, 0, 0.5, 0.85, 1]))
    x += (t[:, None] >= places) @ rng.normal(0, 4, places.size)
    x += rng.integers(2) * rng.normal(0, 0.2) * (t - rng.integers(length)).clip(0)
    return x + 12 * (rng.random(length) < 0.01)


@pytest.mark.parametrize("seed", range(30))
def test_no_single_add_drop_or_move_lowers_the_score(seed):
    rng = np.random.default_rng(seed)
    model = best_model(draw(rng, rng.integers(20, 120)))
    bounds, scores = model.bounds, []
    stretches = [(model, 0, bounds[-1])]
    stretches += [
        (without(model, b), a, c)
        for a, b, c in zip(bounds, bounds[1:], bounds[2:], strict=False)
    ]
    for rest, start, stop in stretches:
        scores.append(rest.score)
        for place, mark in product(range(start + 1, stop), (JUMP, BEND, JUMP | BEND)):
            if not rest.marks[place]:
                scores.append(rest.marked(place, mark).score)
    assert min(scores) >= model.score - KNOWN
    rises = [without(model, place).score - model.score for place in model.changes]
    np.testing.assert_allclose(missed(model), rises, atol=KNOWN)


def test_on_very_short_series_it_matches_brute_force():
    rng, excesses = np.random.default_rng(0), []
    for _ in range(40):
        model = best_model(draw(rng, 10), kinds=1, noises=("iid",), outliers=False)
        empty = without(model, model.bounds[1:-1])
        subsets = (list(cuts) for k in range(10) for cuts in combinations(range(1, 10), k))
        excesses.append(model.score - min(empty.marked(cuts, JUMP).score for cuts in subsets))
    assert min(excesses) >= -1e-9 and np.mean(np.array(excesses) < 1e-9) >= 0.95


NARROWER = [{"noise": name} for name in ("iid", "ar", "drift")]
NARROWER += [{"model": "steps"}, {"period": None}, {"scale": "linear"}, {"outliers": "keep"}]


def lead_of_narrower_calls(x, calls=NARROWER):
    """How far the default's score is above the lowest of some narrower calls'."""
    best = min(wl.segment(x, nan_policy="omit", **call).score for call in calls)
    return wl.segment(x, nan_policy="omit").score - best


@pytest.mark.parametrize("name", ["nile", "us_gdp", "co2"])
def test_the_default_is_as_good_as_any_narrower_call_on_real_series(name):
    x = wl.read_series(wl.example_file(f"{name}.csv"))
    assert lead_of_narrower_calls(x) <= 5


def test_the_default_is_as_good_as_any_narrower_call_on_awkward_series():
    rng = np.random.default_rng(0)
    leads = [
        lead_of_narrower_calls(case(rng)[0]) for k in FIELD.values() for case in k.values()
    ]
    assert np.sum(np.array(leads) <= 5) >= binom.ppf(0.001, len(leads), 0.95), leads


# Stretches, cycles in the noise, sweeps in windows, samples, and excerpts each start somewhere.
EDGES = [2 * constants.SHORT, 4 * constants.SHORT, constants.BUDGET // 4]
EDGES += [constants.SAMPLE, 2 * constants.SAMPLE]


@pytest.mark.parametrize("length", [edge + side for edge in EDGES for side in (-1, 1)])
def test_the_default_is_as_good_on_both_sides_of_every_threshold(length):
    rng, t = np.random.default_rng(length), np.arange(length)
    x = ar(rng, length, 0.5) + 5 * (t * 5 // length % 2) + 15 * (t == length // 3)
    assert lead_of_narrower_calls(x, NARROWER[:4]) <= 5


@pytest.mark.parametrize(
    ("drift", "wave", "words"), [(1, 0, "a level that drifts"), (0, 5, "a level and slope")]
)
def test_a_long_series_gets_its_slow_noise_in_little_memory(drift, wave, words):
    rng, t = np.random.default_rng(0), np.arange(200_000)
    x = rng.normal(size=t.size) + drift * ar(rng, t.size, 1.0) + wave * np.sin(t / 10_000)
    wl.segment(x[:3000])  # compile
    tracemalloc.start()
    seg, peak = wl.segment(x), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert seg.recipe.startswith(words) and seg.changes().p_value.isna().all()
    assert peak < 20 * x.nbytes


@pytest.mark.parametrize("factor", [10, 1e3, 1e5])
def test_a_stretch_of_much_louder_noise_is_no_change(factor):
    x = np.random.default_rng(1).normal(size=1000) * np.repeat([1, factor], 500)
    seg = wl.segment(x)
    assert not seg.changepoints.size and seg.recipe.endswith("of varying spread")


def test_the_score_is_one_function_of_the_model():
    x = np.random.default_rng(0).normal(size=280) + np.tile([9, 9, 9, 9, 9, 4, 3], 40)
    x = dated(x + np.repeat([0, 4], 140), "D")
    told = {"model": "steps", "noise": "iid", "period": 7, "scale": "linear", "min_size": 3}
    free, narrow = wl.segment(x), wl.segment(x, **told)
    assert free.recipe == narrow.recipe
    assert free.score == pytest.approx(narrow.score, abs=2 * constants.TOLERANCE)
    # It is a density of the caller's numbers, so it moves with their unit.
    assert wl.segment(1000 * x).score - free.score == pytest.approx(
        280 * np.log(1000), abs=0.01
    )
    assert wl.ssic(wl.wbs(x)).score is None


def test_the_price_of_changes_ignores_their_order_and_direction():
    def score(lengths, levels):
        noise = np.concatenate([np.random.default_rng(n).normal(size=n) for n in lengths])
        return wl.segment(np.repeat(levels, lengths) + noise, scale="linear").score

    lengths, stairs = [20, 20, 20, 20, 31, 31, 31, 31], np.arange(8) * 12
    shuffled = score([31, 20, 20, 31, 20, 31, 31, 20], [0, 36, 12, 24, 84, 48, 72, 60])
    assert score(lengths, stairs) == pytest.approx(shuffled, abs=1e-6)


@pytest.mark.parametrize(
    "noise", [Noise(1.0), Noise(0.7, 0.0, 0.3), Noise(0.3, 0.5, 0.1, 0.1, 0.6, -0.2)]
)
@pytest.mark.parametrize("last", [0, JUMP | BEND])
def test_several_noises_at_once_are_each_noise_alone(noise, last):
    rng, marks = np.random.default_rng(0), np.zeros(500, np.uint8)
    marks[[0, 90, 91, 300, 499]] = JUMP, JUMP, OUTLIER, BEND, last
    gaps, spread, scales = np.exp(3 * rng.normal(size=(3, 500)).clip(-1, 1))
    track = Track(rng.normal(size=500), gaps, spread, marks, scales)
    noises = [noise._replace(white=white) for white in (0.1, 1.0, 1e3, 3.0, 0.5, 20.0)]
    prices = Prices(*map(float, (9, 7, 12, 1.5, 4, 1, 50, 3, 500, 1e-9, 1, 2, 1, 0)))
    ledgers, whitened, products = in_noises(track, prices, [tuple(each) for each in noises])
    alone = [whiten(track, each) for each in noises]
    for each, ledger, (squares, logs, _) in zip(noises, ledgers, alone, strict=True):
        own = np.array([squares, logs / 2, 0, 0, 0])
        enter_marks(tuple(track), (*prices[:-2], *persistence(each)), 0, 500, False, own)
        assert ledger[:5] == pytest.approx(own, rel=1e-6)
    columns = np.array([z for *_, z in alone])
    np.testing.assert_allclose(whitened, columns[:4].T, atol=1e-5)
    np.testing.assert_allclose(products[:6, :6], columns @ columns.T, rtol=1e-6)
    assert np.isinf(ledgers[:, COST]).all() == bool(last)


@pytest.mark.parametrize("even", [True, False])
def test_a_thousand_plain_steps_are_steps(even):
    rng, size = np.random.default_rng(1), 50_000
    segments = np.arange(size) // 50 if even else (rng.random(size) < 0.02).cumsum()
    x = rng.normal(0, 5, size)[segments] + rng.normal(size=size)
    seg = wl.segment(x)
    assert seg.recipe == "flat segments + independent noise"
    assert seg.changepoints.size > 0.95 * wl.ssic(wl.wbs(x)).changepoints.size


def test_a_long_run_of_false_changes_goes_without_long_windows():
    x = np.random.default_rng(0).normal(size=20_000) + np.repeat([0, 5], 10_000)
    model = bare_model(prepared(x)).marked(np.arange(100, x.size, 100), JUMP)
    once = _swept(model, edits(model.changes, model.changes), 1, True)[0]
    assert 100 < np.diff(once.bounds).max() < 1000
    assert revisit(model).changes.tolist() == [10_000]


def test_each_change_of_a_crowd_is_cheaper_by_the_log_of_its_number():
    prices = bare_model(prepared(np.random.default_rng(0).normal(size=10_000))).prices

    def discount(k):
        with_k, with_one_less = (np.array([1e4, 0, n, 0, 1]) for n in (k, k - 1))
        return score_of(with_one_less, tuple(prices)) - score_of(with_k, tuple(prices))

    assert [discount(3), discount(100)] == pytest.approx([0, constants.MANY])
    assert discount(3000) == pytest.approx(np.log(3000 / constants.CROWD), abs=1e-3)


@pytest.mark.parametrize("place", [0, 1000, 1996])
def test_a_segment_of_wild_points_does_not_hold_up_the_other_outliers(place):
    rng = np.random.default_rng(0)
    x, spikes = rng.normal(size=2000), np.arange(20, 2000, 40)
    x[spikes] = rng.choice([-1, 1], spikes.size) * rng.uniform(15, 20, spikes.size)
    x[place : place + 4] = 20, -20, 20, -20
    model = bare_model(prepared(x)).marked([place, (place + 4) % x.size], JUMP)
    found = mark_outliers(model).outliers
    assert set(spikes) <= set(found)
    assert 2 <= found.size - spikes.size < 4
