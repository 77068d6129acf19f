"""Each check of the proofs passes on what is true, and objects when its claim is broken."""

import itertools
import math
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import wbs_lit as wl
from wbs_lit.contrast import contrast_vector
from wbs_lit.model import Signal, steps
from wbs_lit.proofs import (
    _families,
    _measures,
    bs_theorem,
    evidence,
    identities,
    intervals,
    lemmas,
    noise,
    shape,
    ssic_theorem,
    wbs_theorem,
)
from wbs_lit.wild import intervals_needed

pytestmark = pytest.mark.slow

FALSE = "not as printed"
LENGTHS = [2000, 32_000]
RESULTS = Path(__file__).parents[1] / "nbs" / "3_proofs" / "results"


def outcomes(verdicts):
    return [verdict.outcome for verdict in verdicts]


def heavy_tailed(rng, length):
    return rng.standard_t(3, length) / math.sqrt(3)


def power_law(power, runs=400, seed=0):
    def measure(size, rng):
        return {"y": size**power * rng.exponential()}

    return evidence.simulate(measure, {"T": {T: T for T in (10, 1000, 100_000)}}, runs, seed)


def tampered(measure, tamper, runs=40):
    """A study of `measure` on teeth whose data have gone through `tamper(f, noise)`."""

    def spoilt(T):
        f = (signal := _families.BS_FAMILIES["teeth"](T)).values
        known = {"values": f, "changepoints": signal.changepoints, "sigma": 1}
        return SimpleNamespace(**known, sample=lambda rng: tamper(f, rng.standard_normal(T)))

    return evidence.simulate(measure, {"T": {T: spoilt(T) for T in LENGTHS}}, runs)


def faded(f, z):
    return f * (2000 / len(f)) ** 0.3 + z


def amplified(f, z):
    return (f + z) * (len(f) / 2000) ** 0.3


def displaced(f, z):
    return np.roll(f, len(f) // 100) + z


def log_squared(length):
    """A distance that breaks a bound of C log T, and by no more than a logarithm."""
    return round(np.log(length) ** 2 / 2)


# The rules


@pytest.mark.parametrize(
    ("pairs", "relation", "outcome"),
    [
        ([(0.1 + 0.2, 0.3)], "==", "exact"),
        ([(1, 1), (1, 1 + 1e-6)], "==", FALSE),
        ([(1, 2), (2, 2)], "<=", "exact"),
        ([(1, 2), (2.001, 2)], "<=", FALSE),
        ([(np.nan, 1)], "<=", FALSE),
    ],
)
def test_rule_for_cases(pairs, relation, outcome):
    assert evidence.judge_cases("claim", pairs, relation).outcome == outcome


@pytest.mark.parametrize(("bound", "outcome"), [(0.8, FALSE), (1, "supported"), (2, "loose")])
def test_rule_for_bounds(bound, outcome):
    assert evidence.judge_bound("claim", "test", bound, 0.9, 1.1).outcome == outcome


@pytest.mark.parametrize(
    ("power", "at_least", "outcome"),
    [
        (0, False, "supported"),
        (0, True, "supported"),
        (0.2, False, FALSE),
        (0.2, True, "supported"),
        (-0.2, True, FALSE),
        (0.1, False, "inconclusive"),
    ],
)
def test_rule_for_constants(power, at_least, outcome):
    verdict = evidence.judge_constant("claim", power_law(power), "y", at_least=at_least)
    assert verdict.outcome == outcome


@pytest.mark.parametrize(
    ("power", "above", "below"),
    [(0, "supported", "supported"), (0.5, FALSE, "supported"), (-0.5, "supported", FALSE)],
)
def test_the_logarithmic_rule_sees_what_the_power_rule_cannot(power, above, below):
    def measure(size, rng):
        return {"y": np.log(size) ** power * rng.uniform(0.9, 1.1)}

    study = evidence.simulate(measure, {"T": {T: T for T in (1e3, 1e6)}}, 50)
    for at_least, outcome in ((False, above), (True, below)):
        assert evidence.judge_constant("", study, "y", at_least=at_least).outcome == "supported"
        verdict = evidence.judge_constant("", study, "y", at_least=at_least, log_drift=0.25)
        assert verdict.outcome == outcome


def test_one_bad_sweep_decides_and_is_named():
    study = pd.concat([power_law(0), power_law(0.3).assign(sweep="bad")], ignore_index=True)
    verdict = evidence.judge_constant("claim", study, "y")
    assert verdict.outcome == FALSE and "'bad'" in verdict.evidence


def test_too_little_evidence_supports_nothing():
    study = power_law(0)
    for thin in (study.head(1), study.assign(mean=np.nan), study.assign(mean=0.0)):
        assert evidence.judge_constant("claim", thin, "y").outcome == "inconclusive"
    unmeasured = study.assign(mean=np.nan, runs=0)
    assert evidence.judge_vanishing("claim", unmeasured, "y").outcome == "inconclusive"


def test_slope_intervals_cover_the_truth():
    fits = pd.concat(evidence.slopes(power_law(0.5, 100, seed), "y") for seed in range(150))
    assert ((fits["low"] > 0.5) | (fits["high"] < 0.5)).sum() <= 6  # 1.5 expected
    half_width = (fits["high"] - fits["slope"]).mean()
    assert half_width == pytest.approx(2.576 * fits["slope"].std(), rel=0.2)


@pytest.mark.parametrize(
    ("share", "runs", "outcome"),
    [
        (0, 100, "supported"),
        (0, 10, "inconclusive"),
        (0.1, 100, "inconclusive"),
        (0.3, 100, FALSE),
    ],
)
def test_rule_for_probabilities_reads_the_largest_size(share, runs, outcome):
    study = pd.DataFrame({"size": [1000, 10], "mean": [share, 0.9], "runs": runs})
    study = study.assign(sweep="T", quantity="y")
    assert evidence.judge_vanishing("claim", study, "y").outcome == outcome


# Identities and the noiseless CUSUM


def unnormalised(start, split, stop):
    return 1.001 * contrast_vector(start, split, stop)


def swapped_weights(start, split, stop):
    psi = contrast_vector(start, split, stop)
    return np.where(psi > 0, -psi[-1], -psi[0])


@pytest.mark.parametrize(
    "check",
    [
        identities.check_contrast,
        identities.check_projection,
        identities.check_rss_drop,
        identities.check_five_terms,
    ],
)
def test_identities_hold_and_notice_a_wrong_weight(check):
    assert check(seed=1).outcome == "exact"
    assert outcomes([check(unnormalised), check(swapped_weights)]) == [FALSE, FALSE]


def reweighted(power):
    def statistic(f):
        left = np.arange(1, len(f))
        return wl.cusum(f) * (left * (len(f) - left) / len(f)) ** power

    return statistic


def test_shape_holds_and_notices_a_wrong_exponent():
    assert shape.check_shape(seed=1).outcome == "exact"
    assert shape.check_shape(reweighted(1)).outcome == FALSE


def test_heights_hold_and_notice_a_wrong_exponent():
    assert outcomes(shape.check_heights(seed=1)) == ["exact"] * 3
    assert outcomes(shape.check_heights(reweighted(0.5)))[1] == FALSE
    single, _, below = outcomes(shape.check_heights(reweighted(-1)))
    assert single == below == FALSE


def test_sharpness_holds_for_one_step_only():
    study = shape.sharpness_study()
    one_step = study[study["sweep"] == "one step: T"]
    assert outcomes(shape.check_sharpness(one_step)) == ["supported"] * 4
    assert outcomes(shape.check_sharpness(study)) == [FALSE] * 4


@pytest.mark.parametrize(
    ("levels", "quantity", "formula"),
    [
        ((0, 1, 2), "BS slope", 2 * 0.01),
        ((0, 1, 2), "BS slope of square", 4),
        ((0, 1, 0, -1, 0), "BS slope", 4 * 0.01**2),
        ((0, 1, 0, -1, 0), "BS slope of square", 16 * 0.01**2),
    ],
)
def test_the_slopes_derived_in_the_text(levels, quantity, formula):
    study = shape.sharpness_study({"T": {1: shape.cluster(levels, 100_000, 1000)}})
    # The formulas drop terms of relative order spacing / T = 0.01, twice over in a square.
    assert study.set_index("quantity")["mean"][quantity] == pytest.approx(formula, rel=0.03)


def test_the_staircase_is_flatter_by_root_n_and_higher_by_n_to_the_three_halves():
    study = shape.sharpness_study().query("sweep == 'staircase: N'")
    study = study.pivot(index="size", columns="quantity", values="mean")
    pieces = study.index.to_numpy() + 1
    slope, of_square = study["WBS slope"], study["BS slope of square"] / pieces
    np.testing.assert_allclose(slope, pieces**-0.5, rtol=1e-3)
    np.testing.assert_allclose(of_square / (2 * slope), pieces**1.5 / 4, rtol=1e-3)
    np.testing.assert_allclose(study["gap"], pieces / 2)


def test_an_even_staircase_has_half_the_slope():
    sweep = {N: shape.cluster(range(N + 1), 1000 * (N + 1)) for N in (15, 16)}
    study = shape.sharpness_study({"N": sweep}).query("quantity == 'BS slope'")
    np.testing.assert_allclose(study["mean"], [1, 0.5], rtol=0.01)


def test_sharpness_from_the_levels_matches_the_cusum_of_an_uneven_signal():
    signal = _families.uneven(2000)
    height = np.abs(wl.cusum(signal.values))
    peak = height.argmax()
    wanted = (height[peak] - height[[peak - 1, peak + 1]].max()) * np.sqrt(2000)
    study = shape.sharpness_study({"T": {1: signal}}).set_index("quantity")
    assert study["mean"]["BS slope"] == pytest.approx(wanted)


@pytest.mark.parametrize("name", ["lemmas", "bs_theorem", "wbs_theorem", "ssic_theorem"])
def test_no_stored_study_has_only_symmetric_signals(name):
    assert "uneven" in set(pd.read_csv(RESULTS / f"{name}.csv", skiprows=1)["sweep"])
    signal = _families.uneven(2000)
    edges = np.r_[0, signal.changepoints, 2000]
    assert len(set(np.diff(edges))) == 5
    assert len(set(abs(np.diff(signal.values[edges[:-1]])))) == 4


def test_cluster_is_centred():
    signal = shape.cluster((0, 1, -1, 0), 100, 10, jump=2)
    assert signal.changepoints.tolist() == [40, 50, 60]
    assert signal.values[[39, 40, 50, 60]].tolist() == [0, 2, -2, 0]


# Noise


@pytest.mark.parametrize("length", [1, 2, 3, 7, 8, 9, 31, 64, 100])
def test_the_largest_sum_matches_brute_force(length):
    rng = np.random.default_rng(length)
    for level in [0, 0.5, -3] * 5:
        z = level + rng.standard_normal(length)
        ends = itertools.combinations(range(length + 1), 2)
        wanted = max(abs(z[s:e].sum()) / math.sqrt(e - s) for s, e in ends)
        assert _measures.largest_sum(z) == pytest.approx(wanted)


def test_noise_events_notice_a_low_level_and_heavy_tails():
    maxima = noise.noise_maxima(50, 600, seed=1)
    assert set(outcomes(noise.check_noise_events(maxima))) <= {"supported", "loose"}
    assert outcomes(noise.check_noise_events(maxima, powers=(2, 2))) == [FALSE] * 2
    heavy = noise.noise_maxima(100, 1000, heavy_tailed)
    assert outcomes(noise.check_noise_events(heavy)) == [FALSE] * 2


def test_the_union_bound_is_loose_and_notices_heavy_tails():
    assert outcomes(noise.check_union_bound(noise.noise_maxima(50, 200))) == ["loose"] * 2
    heavy = noise.noise_maxima(50, 200, heavy_tailed)
    assert outcomes(noise.check_union_bound(heavy)) == [FALSE] * 2


@pytest.mark.parametrize(
    ("draw", "wanted"),
    [
        (lambda rng, T: rng.standard_normal(T), ["supported", "supported"]),
        (lambda rng, T: rng.standard_normal(T) / np.sqrt(np.log(T)), ["supported", FALSE]),
        (lambda rng, T: rng.standard_normal(T) * np.sqrt(np.log(T)), [FALSE, "supported"]),
        (lambda rng, T: rng.laplace(size=T), [FALSE, "supported"]),
    ],
    ids=["root log T", "bounded", "log T", "Laplace"],
)
def test_noise_order_notices_maxima_that_are_bounded_or_grow_like_log_t(draw, wanted):
    study = noise.noise_study([100, 10_000], 80, draw)
    assert outcomes(noise.check_noise_order(study)) == wanted


# Random intervals


def test_the_miss_probability_matches_enumeration():
    signal = Signal(steps([0, 1, 0], [2, 5], 7), 1.0)
    every = [(s, e) for s in range(7) for e in range(s + 2, 8)]
    draws = itertools.product(every, repeat=3)
    missed = np.mean([not intervals._all_isolated(signal, np.array(d)) for d in draws])
    assert 0 < missed < 1
    assert intervals.miss_probability(signal, 3) == pytest.approx(missed)


def test_the_miss_probability_survives_cancellation():
    signal = shape.cluster(np.arange(301) % 2, 3010)
    assert intervals.miss_probability(signal, 299) == pytest.approx(1, abs=1e-12)


def test_the_draws_check_notices_intervals_that_are_not_uniform():
    def start_then_stop(length, count, rng):
        starts = rng.integers(0, length - 1, count)
        return np.c_[starts, rng.integers(starts + 2, length + 1)]

    signal = Signal(steps([0, 1, 0, 1], [24, 63, 90], 120), 1.0)
    assert intervals.check_draws(signal, 80, seed=1).outcome == "supported"
    assert intervals.check_draws(signal, 80, start_then_stop).outcome == FALSE


@pytest.mark.parametrize("spacing", [2, 4, 5, 30])
def test_the_interval_bounds_hold_however_the_thirds_round(spacing):
    verdicts = intervals.check_interval_bounds(shape.cluster((0, 1, 0, 1), 4 * spacing))
    assert FALSE not in outcomes(verdicts)


def test_the_interval_bounds_hold_for_uneven_spacings():
    assert FALSE not in outcomes(intervals.check_interval_bounds(_families.uneven(100)))


def test_the_interval_bounds_notice_a_lost_factor_of_nine():
    verdicts = intervals.check_interval_bounds(
        wl.make_signal("teeth10"),
        bound=lambda T, spacing, M: T / spacing * (1 - (spacing / T) ** 2) ** M,
        enough=lambda T, spacing: intervals_needed(T, spacing) / 9,
    )
    assert outcomes(verdicts) == [FALSE] * 3


# Lemmas and theorems


@pytest.mark.parametrize("family", ["teeth", "uneven"])
def test_the_lemmas_hold_where_the_peaks_are_sharp(family):
    study = lemmas.lemma_study(LENGTHS, 60, [family], seed=1)
    assert outcomes(lemmas.check_lemmas(study)) == ["supported"] * 6


@pytest.mark.parametrize(
    ("rows", "tamper"), [([0, 3], displaced), ([4], faded), ([5], amplified)]
)
def test_each_lemma_notices_data_that_break_it(rows, tamper):
    def two_steps_of_the_recursion(signal, rng):
        x, found = signal.sample(rng), {}
        first, second = signal.changepoints[:2]
        for stop, unfound in ((second, [first]), (first, [])):
            found |= lemmas._constants(signal, x, next(lemmas._bs_steps(x, 0, stop, unfound)))
        return found

    found = outcomes(lemmas.check_lemmas(tampered(two_steps_of_the_recursion, tamper)))
    assert {found[row] for row in rows} == {FALSE}


def test_the_share_check_notices_a_split_by_a_change_point_that_is_ever_lower():
    def misled(T, rng):
        low = round(T**0.5)  # the CUSUM there is a vanishing share of that at T / 2
        signal = Signal(steps([0, 1, 3], [low, T // 2], T), 1.0)
        return lemmas._constants(signal, signal.values, (0, low, T, [low, T // 2]))

    study = evidence.simulate(misled, {"T": {T: T for T in LENGTHS}}, 2)
    assert evidence.judge_constant("", study, "A.2 share", at_least=True).outcome == FALSE


def test_the_local_peak_holds_on_the_plateau_by_symmetry_alone():
    for family, outcome in (("plateau", "supported"), ("shifted plateau", FALSE)):
        study = lemmas.lemma_study([8000], 100, [family], seed=1)
        assert lemmas.check_lemmas(study)[1].outcome == outcome


def test_draws_outside_the_noise_events_are_not_counted():
    study = lemmas.lemma_study(LENGTHS, 10, ["teeth"], heavy_tailed)
    assert study.query("quantity == 'A or B fails'")["mean"].min() > 0.5
    assert outcomes(lemmas.check_lemmas(study)) == ["inconclusive"] * 6


def test_condition_nine_is_tested():
    signal = shape.cluster((0, 1, 0), 30_000)
    assert "A.3" in lemmas._constants(signal, signal.values, (0, 10_000, 19_990, [10_000]))
    stray = lemmas._constants(signal, signal.values, (0, 10_000, 15_000, [10_000]))
    assert stray == {"(8) or (9) fails": 1}


def test_the_audit_follows_binary_segmentation():
    signal = shape.cluster((0, 1, 0, 2, 0), 2000)
    x = signal.sample(0)
    steps = lemmas._bs_steps(x, 0, 2000, signal.changepoints.tolist())
    splits = sorted(b for _, b, _, unfound in steps if unfound)
    assert splits == wl.top(wl.binseg(x), 4).changepoints.tolist()


def test_theorem_3_1_holds_on_teeth_and_notices_a_threshold_outside_the_window():
    study = bs_theorem.bs_study(LENGTHS, 100, ["teeth"], seed=1)
    assert outcomes(bs_theorem.check_bs_theorem(study)) == ["supported"] * 4
    for power in (0.05, 0.55):
        study = bs_theorem.bs_study(LENGTHS, 20, ["teeth"], power)
        assert bs_theorem.check_bs_theorem(study)[0].outcome == FALSE


@pytest.mark.parametrize(("row", "tamper"), [(1, displaced), (2, amplified), (3, faded)])
def test_theorem_3_1_notices_data_that_break_its_rate_or_its_window(row, tamper):
    def trial(signal, rng):
        return bs_theorem._bs_trial(signal, rng, 0.25, bs_theorem._midpoint_refit)

    assert bs_theorem.check_bs_theorem(tampered(trial, tamper))[row].outcome == FALSE


def test_the_plateau_defeats_binary_segmentation():
    study = bs_theorem.bs_study([2000, 125_000], 150, ["plateau"], seed=1)
    assert bs_theorem.check_bs_theorem(study)[0].outcome == FALSE
    assert evidence.slopes(study, "constant")["low"]["plateau"] > 0


def test_the_refit_check_notices_when_nothing_is_refitted():
    def verdict(**options):
        study = bs_theorem.bs_study([2000, 125_000], 150, ["plateau"], **options)
        return bs_theorem.check_refit(study).outcome

    assert verdict() == "supported"
    assert verdict(refit=lambda x, estimates: estimates) == FALSE


def test_the_refit_check_notices_an_error_of_log_t_squared():
    def refit(x, estimates):
        return _families.BS_FAMILIES["teeth"](len(x)).changepoints + log_squared(len(x))

    study = bs_theorem.bs_study(LENGTHS, 2, ["teeth"], refit=refit)
    assert bs_theorem.check_refit(study).outcome == FALSE


@pytest.mark.parametrize(
    ("row", "tamper"),
    [
        (1, lambda f, z: np.roll(f, log_squared(len(f))) + z / 10),
        (2, lambda f, z: (f + z) * log_squared(len(f))),
        (3, faded),
    ],
    ids=["rate", "bottom", "top"],
)
def test_theorem_3_2_notices_data_that_break_its_rate_or_its_window(row, tamper):
    def trial(signal, rng):
        return wbs_theorem._wbs_trial(signal, rng, _measures.theorem_search)

    assert wbs_theorem.check_wbs_theorem(tampered(trial, tamper))[row].outcome == FALSE


def test_theorem_3_2_holds_on_a_bump_and_notices_too_few_intervals():
    study = wbs_theorem.wbs_study(LENGTHS, 100, ["bump"], seed=1)
    assert FALSE not in outcomes(verdicts := wbs_theorem.check_wbs_theorem(study))
    assert verdicts[0].outcome == "supported"

    def five_intervals(x, spacing, rng):
        return wl.wbs(x, 5, augment=False, seed=rng)

    study = wbs_theorem.wbs_study(LENGTHS, 100, ["bump"], five_intervals)
    consistent, rate, _, top = outcomes(wbs_theorem.check_wbs_theorem(study))
    assert consistent == rate == top == FALSE


def test_the_oracle_keeps_to_its_proven_bound_and_scales_with_the_jump():
    sweep = {jump: shape.cluster(np.arange(21) % 2, 21_000, jump=jump) for jump in (0.5, 1)}
    study = evidence.simulate(wbs_theorem._oracle_trial, {"jump": sweep}, 200)
    assert (study["mean"] * np.log(21_000) < 8 * (1 + np.log(2 * 20))).all()
    assert abs(study["mean"].diff()[1]) < 4 * np.linalg.norm(study["se"])


def test_many_teeth_match_the_oracle_and_a_displaced_search_does_not():
    def study(search, runs):
        return wbs_theorem.wbs_study([2000, 64_000], runs, ["many teeth"], search)

    def displaced_search(x, spacing, rng):
        return wbs_theorem.short_intervals(np.roll(x, len(x) // 400), spacing, rng)

    good, bad = study(wbs_theorem.short_intervals, 400), study(displaced_search, 40)
    assert wbs_theorem.check_many_teeth(good, runs=800, seed=1).outcome == "supported"
    assert wbs_theorem.check_many_teeth(bad).outcome == FALSE
    assert wbs_theorem.check_wbs_theorem(bad)[1].outcome == FALSE


def test_many_teeth_raise_no_false_alarm():
    study = pd.read_csv(RESULTS / "wbs_theorem.csv", skiprows=1)
    for sweeps in ("sweep == 'many teeth'", "sweep != 'two steps'"):
        assert outcomes(wbs_theorem.check_wbs_theorem(study.query(sweeps))) == ["supported"] * 4


def test_two_steps_defeat_wbs_but_not_short_intervals():
    def default_wbs(x, spacing, rng):
        return wl.wbs(x, seed=rng)

    study = wbs_theorem.wbs_study([2000, 250_000], 100, ["two steps"], default_wbs, seed=1)
    assert outcomes(wbs_theorem.check_wbs_theorem(study))[:3] == [FALSE] * 3
    study = wbs_theorem.wbs_study(LENGTHS, 100, ["two steps"], wbs_theorem.short_intervals)
    assert wbs_theorem.check_wbs_theorem(study)[0].outcome == "supported"


def test_theorem_3_3_its_two_slips_and_their_mends():
    study = ssic_theorem.ssic_study(LENGTHS, 80, ["bump"], seed=1)
    found = outcomes(ssic_theorem.check_ssic_theorem(study))
    assert found[0] == found[5] == "supported" and found[2] == found[4] == FALSE
    assert FALSE not in (found[1], found[3])


def with_signal(extra):
    """Noise that hides a signal of its own, which the check knows nothing of."""
    return lambda rng, T: rng.standard_normal(T) + extra(T)


def hidden_step(T):
    return 4 * np.log(T) / np.sqrt(T) * (np.arange(T) > 0.6 * T)  # it gains C log² T


@pytest.mark.parametrize(
    ("row", "extra"),
    [
        (1, hidden_step),
        (3, lambda T: 2 * np.log(T) / np.sqrt(T)),
        (5, lambda T: ((2000 / T) ** 0.1 - 1) * _families.uneven(T).values),
    ],
    ids=["surplus gain", "variance", "last drop"],
)
def test_each_step_of_theorem_3_3_notices_data_that_break_it(row, extra):
    study = ssic_theorem.ssic_study([2000, 64_000], 40, ["uneven"], noise=with_signal(extra))
    assert ssic_theorem.check_ssic_theorem(study)[row].outcome == FALSE


@pytest.mark.parametrize("spoiler", [{"alpha": 3.0}, {"noise": heavy_tailed}])
def test_theorem_3_3_notices_a_large_alpha_and_heavy_tails(spoiler):
    study = ssic_theorem.ssic_study([2000, 4000], 20, ["bump"], **spoiler)
    assert ssic_theorem.check_ssic_theorem(study)[0].outcome == FALSE


def test_the_path_moves_in_single_steps_only_without_augmentation():
    assert outcomes(ssic_theorem.check_path(False, seed=1)) == [FALSE, "exact", "exact"]
    control = ssic_theorem.check_path(True, seed=1)[2]
    assert control.outcome == FALSE and control.claim.startswith("Not claimed")


# The counterexamples and the repair


def first_split(path):
    return path.to_frame(1)[["start", "changepoint", "stop"]].to_numpy()[0]


@pytest.mark.parametrize(("top", "equal"), [(4, True), (6, False)])
@pytest.mark.parametrize("start", [25_000, 15_000])
def test_equal_steps_are_first_split_where_the_noise_walk_is_lowest(top, equal, start):
    signal = Signal(steps([0, 2, top], [start, start + 222], 50_000), 1.0)
    rng, runs, hits = np.random.default_rng(1), 80, 0
    for _ in range(runs):
        s, b, e = first_split(wl.wbs(x := signal.sample(rng), 200, seed=rng))
        midpoint = (x[s:b].mean() + x[b:e].mean()) / 2
        assert min(b - s, e - b) >= 50_000 / 100
        assert s + 1 + np.cumsum(x[s : e - 1] - midpoint).argmin() == b
        walk = np.r_[0, np.cumsum(x[start : start + 222] - 2)]
        hits += abs(b - start - walk.argmin()) < 222 / 10
    low, high = _measures.share_interval(hits, runs)
    assert low > 0.5 if equal else high < 0.5


def test_the_stored_first_splits_follow_the_arcsine_law():
    study = pd.read_csv(RESULTS / "two_steps.csv", skiprows=1)
    positions = study.query("T == 1e6")["position"]
    assert stats.kstest(positions, "arcsine").pvalue > 0.01
    assert stats.kstest(positions, "uniform").pvalue < 0.01


@pytest.mark.parametrize(("power", "fades"), [(0.76, True), (0.85, False)])
def test_the_remainder_on_the_plateau_fades_only_below_four_fifths(power, fades):
    def remainder(T):
        signal = shape.cluster(_families.PLATEAU, T, T**power)
        _, begin, end, _ = signal.changepoints
        scaled = np.sqrt(T) / 2 * wl.cusum(signal.values)[begin - 1 : end]
        assert np.ptp(scaled) == pytest.approx((end - begin) ** 3 / (2 * T**2), rel=0.05)
        return np.ptp(scaled) / np.sqrt(end - begin)

    assert (remainder(10**6) < remainder(10**5)) == fades


@pytest.mark.parametrize("seed", range(10))
def test_narrowest_keeps_the_bound_of_proposition_3(seed):
    # The proposition is deterministic, given any level at which A_T holds.
    rng = np.random.default_rng(seed)
    gaps = rng.integers(20, 60, 5)
    z, eta = rng.standard_normal(gaps.sum()), gaps.cumsum()[:-1]
    level = _measures.largest_sum(z)
    jumps = 36 * level / np.sqrt(gaps.min()) * rng.choice([-2, -1, 1, 1, 1], 4)
    x = steps(np.r_[0, jumps.cumsum()], eta, len(z)) + z
    every = np.column_stack(np.triu_indices(len(x) + 1, 2))
    found = wl.narrowest(x, intervals=every, zeta=12 * level).changepoints
    assert len(found) == 4 and (abs(found - eta) <= 24 * level**2 / jumps**2).all()


def test_narrowest_counts_the_two_steps_and_wbs_does_not():
    draws = [_families.WBS_FAMILIES["two steps"](10_000).sample(seed) for seed in range(60)]
    assert sum(len(wl.narrowest(x).changepoints) == 2 for x in draws) >= 57
    assert sum(len(wl.ssic(wl.wbs(x)).changepoints) == 2 for x in draws) <= 36


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: evidence.judge_cases("claim", []), "pairs"),
        (lambda: evidence.judge_cases("claim", [(1, 2)], "<"), "relation"),
        (lambda: evidence.judge_bound("claim", "test", 1, 3, 2), "low <= high"),
        (lambda: evidence.slopes(power_law(0, 2), "z"), "It has: y"),
        (lambda: evidence.judge_constant("", power_law(0, 2), "y", log_drift=0), "log_drift"),
        (lambda: power_law(0, runs=1), "runs"),
        (lambda: shape.cluster([1], 10), "levels"),
        (lambda: shape.cluster([0, 1, 0], 30, 11), "spacing"),
        (lambda: shape.sharpness_study({"T": {1: wl.make_signal("fms")}}), "sigma = 1"),
        (lambda: noise.noise_maxima(1, 10), "length"),
        (lambda: noise.check_noise_events(noise.noise_maxima(50, 10)), "300 runs"),
        (lambda: noise.check_union_bound(noise.noise_maxima(50, 10)), "at least 100"),
        (lambda: wbs_theorem.check_many_teeth(power_law(0, 2)), "many teeth"),
        (lambda: intervals.miss_probability(Signal(np.zeros(9), 1.0), 5), "no change-point"),
        (lambda: intervals.check_interval_bounds(shape.cluster([0, 1, 0], 9, 1)), "spacing"),
        (lambda: lemmas.lemma_study([100], 2), "lengths"),
        (lambda: wbs_theorem.wbs_study([2000], 2, ["stairs"]), "names"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
