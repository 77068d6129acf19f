"""The study runner: same paths for all, same table from any backend, failures kept apart."""

import os
import subprocess
import sys
from functools import partial

import joblib
import numpy as np
import pandas as pd
import pytest

import wbs_lit as wl
from wbs_lit._book.studies import stored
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


class AllAtOnce(joblib.parallel.ThreadingBackend):
    supports_return_generator = False


def test_a_backend_that_cannot_stream_results():
    with joblib.parallel_config(backend=AllAtOnce(nesting_level=0)):
        parallel = study(METHODS, "fms", 4, n_jobs=2)
    assert_same(parallel, study(METHODS, "fms", 4))


@pytest.mark.slow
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


WHOLE = study(METHODS, "teeth10", 12)
FATAL_SEED = WHOLE.seed[WHOLE.run == 7].iloc[0] + 1
FIRST_SEVEN = WHOLE[WHOLE.run < 7]


def with_disaster(disaster):
    """METHODS, but for a disaster in the second method of run 7."""
    guess, fatal = METHODS["guess"], FATAL_SEED
    return METHODS | {"guess": lambda x, seed: disaster() if seed == fatal else guess(x, seed)}


def throw(error):
    raise error


@pytest.mark.parametrize("error", [KeyboardInterrupt, SystemExit])
def test_an_interrupted_study_keeps_its_finished_replicates(error):
    with pytest.warns(RuntimeWarning, match=f"stopped early .{error.__name__}.* 7 of 12"):
        kept = study(with_disaster(partial(throw, error)), "teeth10", 12)
    assert_same(kept, FIRST_SEVEN)


def test_with_nothing_finished_the_interrupt_is_raised():
    with pytest.raises(KeyboardInterrupt):
        study({"stop": lambda x: throw(KeyboardInterrupt)}, "teeth10", 3)


@pytest.mark.parametrize("backend", ["sequential", "threading", AllAtOnce(nesting_level=0)])
def test_a_crash_in_a_signal_keeps_the_rows_before_it(backend):
    signals = {"teeth10": "teeth10", "broken": lambda rng: 1 / 0}
    config = joblib.parallel_config(backend=backend)
    with config, pytest.warns(RuntimeWarning, match="ZeroDivisionError"):
        kept = study(METHODS, signals, 12, n_jobs=2)
    assert set(kept.run) and set(kept.signal) == {"teeth10"}
    assert_same(kept, WHOLE[WHOLE.run.isin(kept.run)].reset_index(drop=True))
    assert backend == "threading" or len(kept) == len(WHOLE)  # a thread may be in mid-run


def test_a_worker_that_is_killed_once_costs_nothing(tmp_path):
    def die_once(x, seed, guess=METHODS["guess"], fatal=FATAL_SEED):
        if seed == fatal and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os._exit(1)
        return guess(x, seed)

    assert_same(study(METHODS | {"guess": die_once}, "teeth10", 12, n_jobs=2), WHOLE)
    assert (tmp_path / "died").exists()


def test_workers_that_keep_dying_leave_their_finished_rows():
    with pytest.warns(RuntimeWarning, match="stopped early .TerminatedWorkerError"):
        kept = study(with_disaster(partial(os._exit, 1)), "teeth10", 12, n_jobs=2)
    assert len(kept) and 7 not in set(kept.run)
    assert_same(kept, WHOLE[WHOLE.run.isin(kept.run)].reset_index(drop=True))


def test_a_checkpoint_outlives_the_process(tmp_path):
    file = tmp_path / "new folder/study.jsonl"
    script = (
        "import os, sys; from wbs_lit.study import run_study\n"
        f"method = lambda x, seed: os._exit(9) if seed == {FATAL_SEED} else [10, 20]\n"
        "run_study({'mine': method}, 'teeth10', 12, checkpoint=sys.argv[1], progress=False)"
    )
    assert subprocess.run([sys.executable, "-c", script, file]).returncode == 9
    file.write_bytes(file.read_bytes()[:-5])  # and the seventh row was being written
    calls = []
    methods = {"mine": lambda x: calls.append(x) or [10, 20]}
    resumed = study(methods, "teeth10", 12, checkpoint=file)
    assert len(calls) == 6
    assert_same(study(methods, "teeth10", 12, checkpoint=file), resumed)
    assert len(calls) == 6
    assert_same(resumed, study(methods, "teeth10", 12))


def test_a_checkpoint_does_not_keep_failures_or_rows_that_were_not_asked_for(tmp_path):
    resume = partial(study, checkpoint=tmp_path / "study.jsonl")
    with pytest.warns(RuntimeWarning, match="KeyError"):
        resume(with_disaster(partial(throw, KeyError)), ["fms", "teeth10"], 14)
    assert_same(resume(METHODS, "teeth10", 12), WHOLE)


@pytest.mark.parametrize("other", [{"seed": 1}, {"margin": 2}])
def test_a_checkpoint_of_another_study_is_refused(tmp_path, other):
    study(METHODS, "teeth10", 1, checkpoint=tmp_path / "study.jsonl")
    with pytest.raises(ValueError, match="checkpoint .* another file"):
        study(METHODS, "teeth10", 1, checkpoint=tmp_path / "study.jsonl", **other)


def test_a_file_that_is_no_checkpoint_is_left_alone(tmp_path):
    (file := tmp_path / "data.csv").write_text("year,flow\n")
    with pytest.raises(ValueError, match="checkpoint"):
        study(METHODS, "teeth10", 1, checkpoint=file)
    assert file.read_text() == "year,flow\n"


def means(shift, lengths, runs):
    rng = np.random.default_rng(0)
    return pd.DataFrame({"mean": [rng.normal(shift, 1, (runs, n)).mean() for n in lengths]})


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", ["default", "settings", "function"])
def test_a_stored_study_says_when_its_code_has_changed(kind, tmp_path, monkeypatch):
    def read(shift):
        probes = {"settings": {"runs": 1}, "function": partial(means, shift, [5], 1)}
        settings = {"lengths": [5, 10, 20], "runs": 100}
        return stored("means", partial(means, shift), probe=probes.get(kind), **settings)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("WBS_LIT_REPRODUCE", "means")
    table = read(0)
    monkeypatch.delenv("WBS_LIT_REPRODUCE")
    assert read(1e-14).equals(table)
    with pytest.warns(UserWarning, match="out of date.*WBS_LIT_REPRODUCE=means"):
        assert read(0.01).equals(table)


def test_part_of_a_study_is_never_stored_as_the_whole(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("WBS_LIT_REPRODUCE", "all")
    compute = partial(study, with_disaster(partial(throw, KeyboardInterrupt)), "teeth10")
    with pytest.raises(RuntimeWarning, match="stopped early"):
        stored("part", compute, runs=12)
    assert not list(tmp_path.iterdir())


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
        ({"checkpoint": True}, "checkpoint"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        study(**{"methods": METHODS, "runs": 1} | arguments)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "joblib", None)
    with pytest.raises(ImportError, match=r"wbs_lit\[study\]"):
        study(METHODS, "fms", 1)
