"""The scores against their definitions, written the slow way."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import directed_hausdorff

from wbs_lit.metrics import count_error, covering, f1, hausdorff, mse

LENGTH = 40
points = st.lists(st.integers(1, LENGTH - 1), unique=True, max_size=12)
seeded = settings(derandomize=True, deadline=None, database=None)


def segments(changepoints):
    return [set(range(s, e)) for s, e in pairwise([0, *sorted(changepoints), LENGTH])]


@seeded
@given(points.filter(len), points.filter(len))
def test_hausdorff_agrees_with_scipy(truth, estimate):
    a, b = np.c_[truth], np.c_[estimate]
    wanted = max(directed_hausdorff(a, b)[0], directed_hausdorff(b, a)[0])
    assert hausdorff(truth, estimate, LENGTH) == wanted


@seeded
@given(points.filter(len), points, st.integers(0, 6))
def test_f1_finds_the_largest_matching(truth, estimate, margin):
    close = abs(np.subtract.outer(truth, estimate)) <= margin
    hits = close[linear_sum_assignment(close, maximize=True)].sum()
    assert f1(truth, estimate, margin) == 2 * hits / (len(truth) + len(estimate))


@seeded
@given(points, points)
def test_covering_follows_its_definition(truth, estimate):
    total = sum(
        len(a) * max(len(a & b) / len(a | b) for b in segments(estimate))
        for a in segments(truth)
    )
    assert covering(truth, estimate, LENGTH) == pytest.approx(total / LENGTH)


@seeded
@given(points)
def test_mse_follows_its_definition(estimate):
    f, x = np.random.default_rng(0).normal(size=(2, LENGTH))
    errors = [x[list(piece)].mean() - f[t] for piece in segments(estimate) for t in piece]
    assert mse(f, x, estimate) == pytest.approx(np.mean(np.square(errors)))


def test_empty_sets():
    assert (count_error([], []), hausdorff([], [], 9), f1([], []), covering([], [], 9)) == (
        0,
        0,
        1,
        1,
    )
    assert (count_error([3], []), hausdorff([3], [], 9), f1([3], [])) == (-1, 9, 0)
    assert (count_error([], [3]), hausdorff([], [3], 9), f1([], [3])) == (1, 9, 0)


@pytest.mark.parametrize(
    "estimate", [{7, 3}, (7, 3), [3.0, 7.0], np.uint8([3, 7]), range(3, 8, 4)]
)
def test_any_collection_of_whole_numbers_will_do(estimate):
    assert hausdorff([4, 7], estimate, 10) == 1


@pytest.mark.parametrize(
    "estimate",
    [[0], [10], [-1], [3, 3], [2.5], [np.nan], [np.inf], [[3]], [True], ["3"], None, 3],
)
def test_bad_changepoints_are_refused(estimate):
    with pytest.raises((TypeError, ValueError), match="estimate"):
        covering([5], estimate, 10)


@pytest.mark.parametrize("x", [np.zeros(4), np.zeros((5, 1)), np.full(5, np.nan)])
def test_mse_needs_matching_finite_arrays(x):
    with pytest.raises(ValueError, match="f and x"):
        mse(np.zeros(5), x, [])
