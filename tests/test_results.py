"""Tables, summaries, plots and pickles, and use from threads and other processes."""

import multiprocessing
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numba.core.dispatcher import Dispatcher

import wbs_lit as wl

X = np.random.default_rng(0).normal(size=60) + np.repeat([0, 5, 1], 20)
NAME = r"<b>cost</b> in $\bad{ or A$"
DAYS = pd.date_range("2024-01-01", periods=60)
INDEXES = {
    "days": DAYS,
    "zoned": DAYS.tz_localize("Asia/Tokyo"),
    "periods": DAYS.to_period(),
    "dates": pd.Index(DAYS.date),
    "durations": DAYS - DAYS[0],
    "years": pd.RangeIndex(1900, 1960),
    "text dates": DAYS.strftime("%d/%m/%Y"),
    "text": pd.Index([f"{NAME} {i}" for i in range(60)], name=NAME),
    "pairs": pd.MultiIndex.from_product([range(5), range(12)]),
}


def test_the_parts_of_a_segmentation_agree():
    x = pd.Series(X, DAYS, name="sales")
    seg = wl.segment(x)
    assert seg.changepoints.tolist() == [20, 40] and seg.labels.equals(DAYS[[20, 40]])
    assert np.allclose(seg.means, X.reshape(3, 20).mean(axis=1))
    pd.testing.assert_series_equal(seg.fitted + seg.residuals, x)
    row = seg.to_frame().iloc[1].tolist()
    assert row == [20, 40, 20, seg.means[1], DAYS[20], DAYS[39]]


@pytest.mark.parametrize("index", INDEXES.values(), ids=INDEXES)
def test_any_index_is_drawn_and_text_stays_text(index):
    path, settings = wl.wbs(pd.Series(X, index, name=NAME)), dict(mpl.rcParams)
    for result in (path, wl.ssic(path)):
        ax = Figure().subplots()
        assert result.plot(ax) is ax
        ax.figure.draw_without_rendering()  # would raise if the name were read as maths
        html = result._repr_html_()
        assert "<b>" not in html and "&lt;b&gt;cost" in html and NAME in repr(result)
    assert ax.get_ylabel() == NAME and settings == dict(mpl.rcParams)


def test_the_plot_shows_the_intervals():
    seg = wl.top(wl.wbs(X), 3)
    (bands,) = seg.plot(Figure().subplots()).collections
    ends = [[box.vertices[:, 0].min(), box.vertices[:, 0].max()] for box in bands.get_paths()]
    assert ends == wl.confint(seg).tolist()
    assert not seg.plot(Figure().subplots(), level=None).collections


def test_one_point_segments_are_marked():
    x = np.where(np.arange(60) == 7, 30, X)
    assert "one-point segments (outliers?) at 7." in repr(wl.segment(x, outliers="keep"))
    x[8] = x[7] + 0.1
    paired = wl.segment(x, min_size=2, outliers="keep")
    assert "as short as min_size allows" in repr(paired) and paired.noise == "iid"


@pytest.mark.parametrize(
    ("x", "options", "note"),
    [
        (X, {"min_size": 31}, "no room"),
        ([0.3] * 20 + [0.1 + 0.2] * 20, {}, "rounding error"),
        (np.repeat(X, 3), {}, "carried forward"),
        (np.repeat(X, 50), {}, "every move counts"),
        (
            np.random.default_rng(0).normal(size=500).cumsum(),
            {},
            "a random walk makes such turns by chance",
        ),
        (np.append(X, 50), {}, "the last value"),
        (np.random.default_rng(0).poisson(np.repeat([0.1, 10], 300)), {}, "noise level varies"),
    ],
)
def test_a_doubtful_answer_says_why(x, options, note):
    (line,) = [line for line in repr(wl.segment(x, **options)).splitlines() if note in line]
    assert line.startswith("Note:") and "Note" not in repr(wl.segment(X))


@pytest.mark.parametrize("frequency", ["h", "D", "W", "MS"])
def test_a_fit_lines_up_with_what_pandas_drew(frequency):
    x = pd.Series(X, pd.date_range("2020-01-05", periods=60, freq=frequency))
    ax = x.plot(ax=Figure().subplots())
    ticks = ax.xaxis.get_major_formatter()
    theirs, ours, _, date = wl.segment(x).plot(ax).lines
    assert date.get_xydata()[0, 0] == theirs.get_xydata()[20, 0]
    assert (theirs.get_xydata() == ours.get_xydata()).all()
    assert ax.xaxis.get_major_formatter() is ticks


SEARCHES = [wl.binseg, wl.wbs, wl.wbs2, lambda x: wl.wbs(x, "all")]


@pytest.mark.parametrize("search", SEARCHES)
def test_a_half_read_path_and_its_result_can_be_pickled(search):
    path = search(pd.Series(X, DAYS))
    seg = wl.top(path, 2)
    path_again, seg_again = pickle.loads(pickle.dumps((path, seg)))
    assert path_again.to_frame().equals(path.to_frame())
    assert seg_again.to_frame().equals(seg.to_frame()) and repr(seg_again) == repr(seg)


@pytest.mark.parametrize("search", SEARCHES)
def test_threads_can_share_a_path(search):
    x = np.random.default_rng(0).normal(size=3000)
    path, whole, counts = search(x), search(x).to_frame(), range(100, 2900, 100)
    with ThreadPoolExecutor(4) as pool:
        for count, table in zip(counts, pool.map(path.to_frame, counts), strict=True):
            assert table.equals(whole[:count])


def blocks_answer(seed):
    return wl.segment(wl.make_signal("blocks").sample(seed)).changepoints.tolist()


@pytest.mark.skipif(sys.platform != "linux", reason="needs a safe fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_threads_and_forked_workers_give_the_serial_answers():
    serial = list(map(blocks_answer, range(8)))
    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(blocks_answer, range(8))) == serial
    with multiprocessing.get_context("fork").Pool(2) as workers:
        assert workers.map_async(blocks_answer, range(8)).get(120) == serial


def test_kernels_release_the_gil():
    modules = [module for name, module in sys.modules.items() if name.startswith("wbs_lit._")]
    compiled = [f for m in modules for f in vars(m).values() if isinstance(f, Dispatcher)]
    kernels = [f for f in compiled if not f.targetoptions.get("forceinline")]
    assert kernels and all(f.targetoptions["nogil"] for f in kernels)


def test_a_second_process_imports_little_and_compiles_nothing():
    program = """
import sys, numpy, wbs_lit as wl
heavy = {"matplotlib", "pandas", "scipy.stats", "arch", "yfinance"} & set(sys.modules)
from numba.core import event
x = numpy.random.default_rng(0).normal(size=500).cumsum()
with event.install_recorder("numba:compile") as compiled:
    wl.segment(x), wl.sdll(wl.wbs2(x)), wl.ssic(wl.wbs(x, "all"))
print(sorted(heavy), len(compiled.buffer))
"""
    for _ in range(2):
        printed = subprocess.check_output([sys.executable, "-c", program], text=True)
    assert printed.strip() == "[] 0"
