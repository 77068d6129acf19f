"""What a new pickle holds, and that it opens as the same result."""

import copy
import dataclasses
import pickle
import pickletools

import numpy as np
import pandas as pd
import pytest

import wbs_lit as wl
from wbs_lit import _pickles
from wbs_lit._results.segmentations import fit_of

X = wl.make_signal("mix").sample()
SEARCHES = {
    "binseg": lambda x: wl.binseg(x, min_size=3),
    "random": lambda x: wl.wbs(x, 300, seed=None, augment=False),
    "given": lambda x: wl.wbs(x, [[0, 300], [5, 40], [200, 560]]),
    "seeded": lambda x: wl.wbs(x, "seeded"),
    "all": lambda x: wl.wbs(x, "all"),
    "wbs2": lambda x: wl.wbs2(x, 7, seed=None),
}
each_search = pytest.mark.parametrize("search", SEARCHES.values(), ids=SEARCHES)


@each_search
@pytest.mark.parametrize("protocol", [0, 2, 5])
def test_a_path_opens_whole(search, protocol):
    path = search(pd.Series(X, pd.date_range("2020-01-01", periods=X.size)))
    assert pickle.loads(pickle.dumps(path, protocol)).to_frame().equals(path.to_frame())
    assert copy.deepcopy(path).to_frame().equals(path.to_frame())


@each_search
def test_a_pickle_holds_no_working_state(search):
    path = search(X)
    fresh = pickle.dumps(path)
    path.to_frame()
    assert pickle.dumps(path) == fresh and len(fresh) < X.nbytes + 2000


def test_a_pickle_names_only_the_function_that_restores_it():
    stored = pickle.dumps([wl.wbs(X), wl.segment(X)])
    texts = {value for _, value, _ in pickletools.genops(stored) if isinstance(value, str)}
    assert {text for text in texts if "wbs_lit" in text} == {"wbs_lit._pickles"}


def test_a_later_format_is_refused_by_name(monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(_pickles, "FORMAT", 99)
        stored = pickle.dumps(wl.binseg(X))
    with pytest.raises(ValueError, match="format 99.*Upgrade"):
        pickle.loads(stored)


def test_a_path_does_not_share_the_callers_intervals():
    intervals = wl.wild.draw_intervals(X.size, 50)
    path = wl.wbs(X, intervals)
    intervals[:] = 0, 2
    assert pickle.loads(pickle.dumps(path)).to_frame().equals(path.to_frame())


def test_a_fit_with_lines_a_season_and_outliers_opens_whole():
    time, season = np.arange(40), np.tile([1.0, -1.0], 20)
    truth = np.maximum(time - 19, 0) + season
    plain = fit_of(wl.top(wl.binseg(np.where(time == 5, 99, truth)), 0))
    fit = dataclasses.replace(
        plain,
        splits=np.array([20]),
        model="lines",
        sloped=np.array([False, True]),
        joined=np.array([True]),
        period=2,
        season=np.ldexp(season, plain.series.exponent),
        outliers=np.array([5]),
    )
    seg = pickle.loads(pickle.dumps(wl.Segmentation(fit, "made for this test")))
    np.testing.assert_allclose(seg.fitted, truth, atol=1e-9)
    assert seg.to_frame().slope.tolist() == pytest.approx([0, 1])
    assert (seg.model, seg.period, seg.outliers.tolist()) == ("lines", 2, [5])


def test_a_result_of_segment_is_stored_as_plain_answers():
    rng = np.random.default_rng(0)
    seg = wl.segment(
        0.3 * rng.normal(size=400).cumsum() + rng.normal(size=400) + np.repeat([0, 6], 200)
    )
    stored = pickle.dumps(seg)
    assert b"_recipe" not in stored and b"marks" not in stored
    opened = pickle.loads(stored)
    assert opened.changes().equals(seg.changes()) and opened.score == seg.score
    for level in (0.5, 0.99999):
        assert wl.confint(opened, level).tolist() == wl.confint(seg, level).tolist()
