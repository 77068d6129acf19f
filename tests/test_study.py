"""The study runner: same paths for all, same table from any backend, failures kept apart."""

import sys
from functools import partial

import joblib
import numpy as np
import pandas as pd
import pytest

import wbs_lit as wl
from wbs_lit.model import Signal
from wbs_lit.study import run_study, summarise

study = partial(run_study, progress=False)
METHODS = {
    "largest step": lambda x: [np.abs(np.diff(x)).argmax() + 1],
    "guess": lambda x, seed: np.random.default_rng(seed).integers(1, len(x), size=1),
}
WITH_WBS = METHODS | {"WBS": lambda x, seed: wl.ssic(wl.wbs(x, 100, seed=seed))}
assert_same = partial(pd.testing.assert_frame_equal, check_exact=True)


def random_jump(rng):
    f = np.arange(60) >= rng.integers(10, 50)
    return f, f + 0.01 * rng.normal(size=60)


def test_all_methods_see_the_path_that_the_seed_gives():
    seen = []

    def vandal(x):
        seen.append(x.copy())
        x[:] = 0
        return []

    results = study({"a": vandal, "b": vandal}, "fms", 4)
    assert results.seed.nunique() == 4
    np.testing.assert_array_equal(seen, [wl.make_signal("fms").sample(s) for s in results.seed])


def test_only_a_required_seed_is_filled_in():
    required, optional = [], []
    methods = {
        "required": lambda x, seed: required.append(seed) or [],
        "optional": lambda x, seed=7: optional.append(seed) or [],
    }
    seeds = study(methods, "teeth10", 5).seed.unique()
    assert required == list(seeds + 1)
    assert not set(required) & set(seeds)
    assert optional == [7] * 5


def test_a_larger_study_contains_the_smaller_one():
    small = study({"guess": METHODS["guess"]}, "mix", 3)
    large = study(METHODS, ["fms", "mix"], 5)
    part = large.query("signal == 'mix' and method == 'guess' and run < 3")
    assert_same(part.reset_index(drop=True), small)
    assert not set(small.seed) & set(study(METHODS, "mix", 3, seed=1).seed)


def test_a_signal_function_is_scored_against_its_own_truth():
    results = study(METHODS, random_jump, 10).query("method == 'largest step'")
    assert set(results.signal) == {"random_jump"}
    assert results.changepoints.nunique() > 1
    assert (results.hausdorff == 0).all() and (results.covering == 1).all()


def test_the_margin_reaches_f1():
    late = {"late": lambda x: [23]}
    signal = {"step": Signal(np.repeat([0.0, 1.0], 20), 1.0)}
    assert [study(late, signal, 1, margin=margin).f1[0] for margin in (2, 3)] == [0, 1]


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_workers_do_not_change_the_table(backend):
    with joblib.parallel_config(backend=backend):
        parallel = study(WITH_WBS, ["fms", random_jump], 6, n_jobs=2)
    assert_same(parallel, study(WITH_WBS, ["fms", random_jump], 6))


def test_a_backend_that_cannot_stream_results():
    class AllAtOnce(joblib.parallel.ThreadingBackend):
        supports_return_generator = False

    with joblib.parallel_config(backend=AllAtOnce(nesting_level=0)):
        parallel = study(METHODS, "fms", 4, n_jobs=2)
    assert_same(parallel, study(METHODS, "fms", 4))


def test_a_dask_cluster_gives_the_same_table():
    distributed = pytest.importorskip("distributed")

    def on_a_worker(x):
        distributed.get_worker()  # raises anywhere else
        return []

    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    )
    with cluster, distributed.Client(cluster), joblib.parallel_config(backend="dask"):
        remote = study(WITH_WBS | {"where": on_a_worker}, ["fms", "mix"], 6)
    assert_same(remote, study(WITH_WBS | {"where": lambda x: []}, ["fms", "mix"], 6))


def test_a_failure_is_reported_and_the_rest_is_kept():
    def fragile(x):
        if x[0] > 0:
            raise KeyError("oops")
        return wl.make_signal("teeth10").changepoints

    with pytest.warns(RuntimeWarning) as caught:
        results = study(METHODS | {"fragile": fragile}, "teeth10", 20)
    failed = results.dropna(subset="error")
    assert 0 < len(failed) < 20
    assert f"'teeth10' with seed {failed.seed.iloc[0]}: KeyError" in str(caught[0].message)
    assert all(wl.make_signal("teeth10").sample(seed)[0] > 0 for seed in failed.seed)
    others = results[results.method != "fragile"].reset_index(drop=True)
    assert_same(others, study(METHODS, "teeth10", 20))
    summary = summarise(results).loc["teeth10", "fragile"]
    share = 1 - len(failed) / 20
    assert (summary.runs, summary.failed, summary.f1) == (20, len(failed), 1)
    assert summary.exact == pytest.approx(100 * share)
    assert summary.exact_se == pytest.approx(100 * np.sqrt(share * (1 - share) / 20))


@pytest.mark.parametrize("answer", [None, [140], [0, 5], [5.5], [5, 5]])
def test_an_invalid_answer_is_a_failure(answer):
    with pytest.warns(RuntimeWarning, match="the answer"):
        results = study({"bad": lambda x: answer}, "teeth10", 2)
    assert results.mse.isna().all()
    assert summarise(results).failed.item() == 2


def test_a_solution_path_is_not_an_answer():
    with pytest.warns(RuntimeWarning, match="the answer"):
        study({"no rule": wl.binseg}, "teeth10", 1)


def test_progress_is_shown_unless_turned_off(capsys):
    run_study(METHODS, ["fms", "mix"], 3)
    assert "6/6" in capsys.readouterr().err
    study(METHODS, "fms", 3)
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"methods": len}, "methods must map"),
        ({"methods": {}}, "methods is empty"),
        ({"signals": []}, "signals is empty"),
        ({"signals": "blokcs"}, "blocks"),
        ({"signals": ["fms", "fms"]}, "distinct names"),
        ({"signals": Signal(np.zeros(5), 1.0)}, "distinct names"),
        ({"signals": np.zeros(5)}, "Signal"),
        ({"signals": lambda rng: rng.normal(size=9)}, r"must return \(f, x\)"),
        ({"runs": 0}, "runs"),
        ({"seed": 1.5}, "seed"),
        ({"margin": -1}, "margin"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        study(**{"methods": METHODS, "runs": 1} | arguments)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "joblib", None)
    with pytest.raises(ImportError, match=r"wbs_lit\[study\]"):
        study(METHODS, "fms", 1)
