"""Fresh simulations agree with the paper's Tables 1 and 2, within the error of both."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from wbs_lit._book.tallies import BINS, QUANTILES, differences, table_row, tally

pytestmark = pytest.mark.slow

RESULTS = Path(__file__).parents[1] / "nbs" / "2_evidence" / "results"
PRINTED = pd.read_csv(RESULTS / "printed.csv", skiprows=1, index_col=["signal", "method"])


def mismatches(method, runs):
    """The entries that differ from the method's printed rows, by signal."""
    found = {
        signal: differences(PRINTED.loc[signal, method.split(",")[0]], rows)
        for signal, rows in tally([method], runs, seed=2).groupby("signal")
    }
    assert len(found) == 5
    return {signal: entries for signal, entries in found.items() if entries}


@pytest.mark.parametrize(
    "method", ["WBS C=1.0", "WBS C=1.3", "WBS sSIC", "BS C=1.0", "BS C=1.3"]
)
def test_bs_and_wbs_match_the_printed_rows(method):
    assert mismatches(method, runs=200) == {}


def test_the_pseudocode_of_bs_does_not_match():
    assert "mse" in mismatches("BS C=1.0, pseudocode", runs=200)["teeth10"]


@pytest.mark.parametrize("method", ["PELT", "B&P", "cumSeg", "S3IB"])
def test_the_rivals_match_the_printed_rows(method):
    # cumSeg has a lower MSE on blocks than the printed one, by nearly 3 standard errors.
    known = {"blocks": ["mse"]} if method == "cumSeg" else {}
    assert mismatches(method, runs=40) in ({}, known)


def test_smuce_matches_the_printed_rows_when_moved_by_one():
    assert mismatches("SMUCE, one later", runs=40) == {}


def test_the_stored_study_accounts_for_every_printed_row():
    study = pd.concat(pd.read_csv(file, skiprows=1) for file in RESULTS.glob("tables_*.csv"))
    tallies = dict(list(study.groupby(["signal", "method"])))
    found = {key: differences(row, tallies[key]) for key, row in PRINTED.iterrows()}
    assert {key: tests for key, tests in found.items() if tests} == {
        (signal, "SMUCE"): ["mse"] for signal in ("fms", "mix", "stairs10")
    }
    for signal, row in PRINTED.xs("SMUCE", level="method").iterrows():
        for form in ("SMUCE, one earlier", "SMUCE, one later"):
            assert differences(row, tallies[signal, form]) == []


def test_one_stray_run_agrees_with_a_constant_count_but_twenty_do_not():
    def counts(strays, runs):
        sizes = np.array([runs - strays, strays])
        columns = {"count_error": [-3, -2], "runs": sizes, "mse": sizes, "mse_squared": sizes}
        return pd.DataFrame(columns).assign(f1=0.0)

    def compare(strays):
        theirs = pd.Series(table_row(counts(strays, 100)) | {"mse_unit": 0.01})
        return differences(theirs, counts(0, 500))

    assert compare(1) == []
    assert {"frequencies", "mean"} <= set(compare(20))


def test_the_two_printed_tables_were_copied_consistently():
    assert len(PRINTED) == 50
    assert (PRINTED[BINS].sum(axis=1) == 100).all()
    assert (np.diff(PRINTED[list(QUANTILES)]) >= 0).all()
    untruncated = PRINTED[(PRINTED["min"] >= -3) & (PRINTED["max"] <= 3)]
    np.testing.assert_allclose(untruncated[BINS] @ np.arange(-3, 4) / 100, untruncated["mean"])


def test_the_comparison_passes_equal_studies_and_fails_shifted_ones():
    rng = np.random.default_rng(0)

    def invented(runs, shift=0):
        errors, mse = rng.poisson(3, runs) - 3 + shift, rng.gamma(4, size=runs) + 2 * shift
        columns = {"count_error": errors, "mse": mse, "mse_squared": mse**2}
        return pd.DataFrame(columns).assign(runs=1, f1=1.0)

    def compare(shift):
        theirs = pd.Series(table_row(invented(100, shift)) | {"mse_unit": 0.01})
        return differences(theirs, invented(500))

    # 800 tests at the level 0.001 give more than four alarms with probability below 0.002.
    assert sum(len(compare(0)) for _ in range(100)) <= 4
    assert {"frequencies", "mse", "mean", "median"} <= set(compare(2))
