"""Every worked solution passes its self-check, and every known mistake gets its own hint."""

import importlib
import pkgutil
from pathlib import Path

import pytest

import wbs_lit.exercises
from wbs_lit.exercises.checking import Exercise

EXERCISES = {
    f"{module.name}.{name}": value
    for module in pkgutil.iter_modules(wbs_lit.exercises.__path__)
    for name, value in vars(importlib.import_module(f"wbs_lit.exercises.{module.name}")).items()
    if isinstance(value, Exercise)
}
each_exercise = pytest.mark.parametrize("exercise", EXERCISES.values(), ids=EXERCISES.keys())


def test_every_self_check_is_set_in_a_chapter():
    files = (Path(__file__).parents[1] / "nbs").glob("[0-9]_*/[0-8]*.ipynb")
    book = "".join(file.read_text("utf-8") for file in files)
    assert EXERCISES
    assert not [name for name in EXERCISES if f"{name.split('.')[1]}.check(" not in book]


@each_exercise
def test_the_solution_passes(exercise):
    assert exercise.feedback(exercise.solution) == "Correct."


@each_exercise
def test_each_mistake_gets_its_hint(exercise):
    assert exercise.mistakes
    for hint, mistake in exercise.mistakes.items():
        assert exercise.feedback(mistake) == f"Not yet. {hint}"


@each_exercise
def test_unsolved_and_broken_attempts_do_not_raise(exercise):
    assert exercise.feedback(lambda *args: ...).startswith("Not solved yet")
    assert "ZeroDivisionError" in exercise.feedback(lambda *args: 1 / 0)
    assert "should give" in exercise.feedback(lambda *args: "text")
