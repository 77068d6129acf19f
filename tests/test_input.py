"""Every function takes the same forms of data, and refuses the same faults."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest

import wbs_lit as wl

VALUES = [3, 1, 2, 2, 1, 3, 2, 1, 9, 8, 10, 9, 8, 9, 10, 8]
DAYS = pd.date_range("2024-01-01", periods=len(VALUES))
SEARCHES = {
    "binseg": lambda x, **options: wl.ssic(wl.binseg(x, **options)),
    "wbs": lambda x, **options: wl.ssic(wl.wbs(x, **options)),
    "all": lambda x, **options: wl.ssic(wl.wbs(x, "all", **options)),
    "wbs2": lambda x, **options: wl.top(wl.wbs2(x, **options), 1),
    "segment": wl.segment,
}
each_search = pytest.mark.parametrize("search", SEARCHES.values(), ids=SEARCHES)
ENTRIES = [wl.binseg, wl.wbs, wl.wbs2, wl.segment, wl.cusum, wl.noise_sd]


def read_only(values):
    array = np.array(values, float)
    array.flags.writeable = False
    return array


FORMS = {
    "tuple": tuple,
    **{
        kind: lambda v, kind=kind: np.array(v, kind)
        for kind in ["u1", "i2", "f2", "f4", ">f8", "g"]
    },
    "read-only": read_only,
    "strided": lambda v: np.repeat(v, 2)[::2],
    "reversed view": lambda v: np.array(v[::-1])[::-1],
    "column": lambda v: np.array(v)[:, None],
    "masked": np.ma.array,
    "decimals": lambda v: [Decimal(value) for value in v],
    "Series": lambda v: pd.Series(v, DAYS),
    **{
        kind: lambda v, kind=kind: pd.Series(v, dtype=kind)
        for kind in ["Int64", "Float32", "O"]
    },
    "DataFrame": lambda v: pd.DataFrame({"a": v}),
    "polars": pl.Series,
    "polars frame": lambda v: pl.DataFrame({"a": v}),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_every_form_gives_the_same_answer(form):
    for search in SEARCHES.values():
        seg = search(form(VALUES))
        assert seg.changepoints.tolist() == [8] and seg.means.tolist() == [1.875, 8.875]
    assert wl.noise_sd(form(VALUES)) == wl.noise_sd(VALUES)
    assert wl.cusum(form(VALUES)).tolist() == wl.cusum(VALUES).tolist()


def test_ranges_and_booleans():
    assert wl.cusum(range(5)).tolist() == wl.cusum([0.0, 1, 2, 3, 4]).tolist()
    assert wl.segment([False] * 9 + [True] * 6).changepoints.tolist() == [9]


GAPPED = VALUES[:2] + [None] + VALUES[2:8] + [None] + VALUES[8:]
MISSING = {
    "None": GAPPED,
    "NaN": np.array(GAPPED, float),
    "pd.NA": [pd.NA if value is None else value for value in GAPPED],
    "nullable": pd.Series(GAPPED, dtype="Int64"),
    "masked": np.ma.masked_equal([value or -999 for value in GAPPED], -999),
    "masked items": [value or np.ma.masked for value in GAPPED],
    "polars": pl.Series(GAPPED),
}


@each_search
@pytest.mark.parametrize("x", MISSING.values(), ids=MISSING)
def test_missing_values_are_named_or_omitted(search, x):
    with pytest.raises(ValueError, match='position 2.*nan_policy="omit"'):
        search(x)
    seg = search(x, nan_policy="omit")
    assert seg.changepoints.tolist() == [10] and len(seg.fitted) == 18
    assert np.flatnonzero(np.isnan(seg.residuals)).tolist() == [2, 9]
    assert wl.confint(seg).tolist() == [[9, 10]]


def test_labels_survive_gaps():
    x = pd.Series(GAPPED, pd.date_range("2024-01-01", periods=18), dtype=float)
    with pytest.raises(ValueError, match="2024-01-03"):
        wl.segment(x)
    assert wl.segment(x, nan_policy="omit").labels.tolist() == [pd.Timestamp("2024-01-11")]


@pytest.mark.parametrize(
    ("x", "message"),
    [
        ([1, np.inf, 2], "infinite.*position 1"),
        ([], "empty"),
        ([1j, 2], "complex.*x.real"),
        (DAYS, "dates.*index"),
        (pd.Series(DAYS.tz_localize("UTC")), "dates.*index"),
        ([datetime.date(2024, 1, 1)] * 3, "dates.*index"),
        ([1, "1,234.5"], "text.*1,234.5.*position 1.*thousands"),
        (pd.Series(["1", "2"]), "text"),
        (np.ones((5, 2)), "several columns"),
        (pd.DataFrame({"a": [1, 2], "b": [3, 4]}), "2 columns"),
        (pd.Series(VALUES, DAYS[::-1]), "sort_index"),
        (pd.Series(VALUES, DAYS.to_period()[::-1]), "sort_index"),
        (pd.Series(VALUES, DAYS.strftime("%Y-%m-%d")[::-1]), "sort_index"),
        (pd.Series(VALUES, DAYS.strftime("%m/%d/%Y")[::-1]), "to_datetime.*sort_index"),
        (pd.Series(VALUES, pd.CategoricalIndex(DAYS[::-1])), "sort_index"),
        (pd.Series(VALUES, [DAYS[::-1], VALUES]), "sort_index"),
        (pd.Series([1, 2], pd.Index([2001, 2000], name="Year")), "sort_index"),
        (pd.Series(["1", "2", "n/a"]), "text, 'n/a' at position 2"),
        (pd.Series([10**18, 10**18 + 1], dtype=object), "too large"),
        (3.0, "sequence"),
        ("data.csv", "sequence"),
        ([None, None], "only missing"),
    ],
)
def test_bad_data_is_explained(x, message):
    for entry in ENTRIES:
        with pytest.raises((TypeError, ValueError), match=f"^x .*{message}"):
            entry(x)


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("zeta", lambda path: wl.threshold(path, zeta=-1)),
        ("zeta", lambda path: wl.threshold(path, zeta=np.nan)),
        ("c", lambda path: wl.threshold(path, -1)),
        ("sigma", lambda path: wl.threshold(path, sigma="1")),
        ("k", lambda path: wl.top(path, 16)),
        ("k", lambda path: wl.top(path, 1.5)),
        ("k", lambda path: path.to_frame(-1)),
        ("alpha", lambda path: wl.ssic(path, alpha=0)),
        ("noise", lambda path: wl.ssic(path, noise="auto")),
        ("max_changepoints", lambda path: wl.ssic(path, max_changepoints=-1)),
        ("max_changepoints", lambda _: wl.segment(VALUES, max_changepoints=2.5)),
        ("noise", lambda _: wl.segment(VALUES, noise="AR")),
        ("seed", lambda _: wl.segment(VALUES, seed="one")),
        ("min_size", lambda _: wl.segment(VALUES, min_size=0)),
        ("nan_policy", lambda _: wl.binseg(VALUES, nan_policy="drop")),
        ("intervals", lambda _: wl.wbs(VALUES, [[5, 2]])),
        ("intervals", lambda _: wl.wbs(VALUES, [[0, 17]])),
        ("intervals", lambda _: wl.wbs(VALUES, "seded")),
        ("intervals", lambda _: wl.wbs(VALUES, 10**12)),
        ("intervals", lambda _: wl.wbs2(VALUES, 10**12)),
        ("augment", lambda _: wl.wbs(VALUES, augment="False")),
        ("stop", lambda _: wl.cusum(VALUES, 0, 17)),
        ("level", lambda path: wl.confint(wl.ssic(path), 95)),
        ("ax", lambda path: path.plot("axes")),
        ("name", lambda _: wl.make_signal("teeth")),
        *[
            ("path", lambda _, rule=rule: rule(VALUES))
            for rule in (wl.ssic, wl.threshold, wl.sdll)
        ],
        ("seg", wl.refine),
        ("seg", wl.confint),
    ],
)
def test_a_wrong_argument_is_named(name, call):
    with pytest.raises((TypeError, ValueError), match=rf"^{name}\b"):
        call(wl.wbs(VALUES))


@each_search
def test_the_callers_data_and_random_state_are_left_alone(search):
    x, state = np.array(VALUES, float), np.random.get_state()[1].copy()  # noqa: NPY002
    seg = search(x)
    assert x.tolist() == VALUES
    x[:] = 0
    assert seg.means.tolist() == [1.875, 8.875]
    assert (np.random.get_state()[1] == state).all()  # noqa: NPY002
