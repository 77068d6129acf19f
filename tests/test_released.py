"""Every released name keeps working, and every released pickle opens with its answers."""

import importlib
import inspect
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import wbs_lit as wl

RELEASES = sorted((Path(__file__).parent / "data/released").iterdir())


def recorded(file):
    records = {release.name: json.loads((release / file).read_text()) for release in RELEASES}
    return {f"{name}/{key}": value for name in records for key, value in records[name].items()}


API, ANSWERS = recorded("api.json"), recorded("answers.json")
SIGNALS = [name for name in ANSWERS if name.endswith("/signal")]
PATHS = [name for name, answers in ANSWERS.items() if len(answers) == 2]
SEGMENTATIONS = [name for name in ANSWERS if name not in SIGNALS + PATHS]


def look_up(entry):
    module, name = entry.split("/")[1].split(":")
    owner, *attribute = name.split(".")
    found = getattr(importlib.import_module(module), owner)
    if attribute and attribute[0] in getattr(found, "__dataclass_fields__", ()):
        return None
    return getattr(found, attribute[0]) if attribute else found


@pytest.mark.parametrize("entry", API)
def test_a_released_call_still_binds(entry):
    found, released = look_up(entry), API[entry]
    if released is None:
        return
    now = inspect.signature(found).parameters
    for place, (name, kind, has_default) in enumerate(released):
        assert now[name].kind.name in (kind, "POSITIONAL_OR_KEYWORD")
        assert kind == "KEYWORD_ONLY" or list(now)[place] == name
        assert not has_default or now[name].default is not inspect.Parameter.empty
    for name in now.keys() - {name for name, *_ in released}:
        optional = now[name].default is not inspect.Parameter.empty
        assert optional or now[name].kind.name.startswith("VAR_"), f"{name} is new and required"


def opened(name, stored_again):
    content = (RELEASES[0].parent / f"{name}.pickle").read_bytes()
    if b"DatetimeIndex" in content and pd.__version__.startswith("2."):
        pytest.skip("pandas 3 wrote these dates, and pandas 2 cannot read them")
    result = pickle.loads(content)
    return pickle.loads(pickle.dumps(result)) if stored_again else result


either_format = pytest.mark.parametrize("stored_again", [False, True])


def test_every_stored_result_is_tried():
    files = [file for release in RELEASES for file in release.glob("*.pickle")]
    assert {f"{file.parent.name}/{file.stem}" for file in files} == ANSWERS.keys()


@either_format
@pytest.mark.parametrize("name", PATHS)
def test_a_released_path_goes_on_as_it_did(name, stored_again):
    path, (top_20, by_ssic) = opened(name, stored_again), ANSWERS[name]
    assert wl.top(path, 20).changepoints.tolist() == top_20
    assert wl.ssic(path).changepoints.tolist() == by_ssic
    assert isinstance(path, wl.SolutionPath) and str(
        path.to_frame(5).changepoint.tolist()
    ) in repr(path)


@either_format
@pytest.mark.parametrize("name", SEGMENTATIONS)
def test_a_released_segmentation_opens_whole(name, stored_again):
    seg, (changepoints, means, intervals, labels, columns, *more) = (
        opened(name, stored_again),
        ANSWERS[name],
    )
    assert seg.changepoints.tolist() == changepoints
    np.testing.assert_allclose(seg.means, means, rtol=0, atol=1e-8)
    assert wl.confint(seg).tolist() == intervals
    assert list(seg.labels.astype(str)) == labels
    assert list(seg.to_frame()) == columns
    assert isinstance(seg, wl.Segmentation) and seg.recipe in repr(seg)
    assert len(seg.changes()) == len(changepoints)
    if more:
        assert [seg.model, seg.period, seg.outliers.tolist()] == more[:3]
        np.testing.assert_allclose(np.asarray(seg.fitted)[::20], more[3], rtol=0, atol=1e-6)


@either_format
@pytest.mark.parametrize("name", SIGNALS)
def test_a_released_signal_opens(name, stored_again):
    sample = opened(name, stored_again).sample()
    np.testing.assert_allclose(sample[:5], ANSWERS[name], rtol=0, atol=1e-8)
