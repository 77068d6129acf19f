"""The explorers as figures, as widgets, and under a mouse in JupyterLab."""

import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import wbs_lit as wl
from wbs_lit import explore
from wbs_lit.wild import draw_intervals

X = wl.make_signal("teeth10").sample(1)
each_explorer = pytest.mark.parametrize(
    "explorer", [explore.interval, explore.searches, explore.tuning]
)


def title(figure, panel=0):
    return figure.axes[panel].get_title()


def test_the_interval_explorer_reports_the_best_split():
    sizes = abs(wl.cusum(X, 12, 28))
    shown = title(explore.interval(X).figure(interval=(12, 28)))
    assert f"split is {13 + sizes.argmax()}: |CUSUM| = {sizes.max():.2f}" in shown
    assert "needs two points" in title(explore.interval(X).figure(interval=(5, 5)))


@pytest.mark.parametrize("step", [1, 2, 7])
def test_the_searches_follow_the_real_paths(step):
    figure = explore.searches(X).figure(step=step, intervals=200, seed=3)
    paths = wl.binseg(X), wl.wbs(X, draw_intervals(len(X), 200, 3))
    for panel, path in enumerate(paths):
        split = path.to_frame(step).changepoint.iloc[-1]
        kept = split in wl.threshold(path).changepoints
        assert f"split at {split}," in title(figure, panel)
        assert title(figure, panel).endswith(", kept" if kept else ", not kept")
    drawn, winner = (
        [bar[0, 1] for bar in bars.get_segments()] for bars in figure.axes[3].collections
    )
    assert drawn and max(drawn) <= winner[0] + 1e-9


def test_tuning_draws_the_real_fit_of_the_callers_data():
    figure = explore.tuning(X).figure(c=1.3, intervals=50)
    (fit,) = [line for line in figure.axes[0].lines if line.get_label() == "fit"]
    np.testing.assert_array_equal(fit.get_ydata(), wl.threshold(wl.wbs(X, 50), 1.3).fitted)


def test_without_noise_tuning_finds_the_signal():
    assert title(explore.tuning().figure(noise=0)).endswith("found: 13")


@each_explorer
@pytest.mark.parametrize("x", [[1, 1, 1, 1], [0, 0.1, 5, 5.2]], ids=["constant", "short"])
@pytest.mark.slow
def test_every_slider_redraws_at_both_its_ends(explorer, x):
    *sliders, image = explorer(x).widget.children
    for slider in sliders:
        ends = [(0, 0), (0, 4)] if slider.description == "interval" else slider.options
        for value in [end for end in (ends[0], ends[-1]) if end != slider.value]:
            image.value = b""
            slider.value = value
            assert bytes(image.value).startswith(b"\x89PNG")


@each_explorer
def test_dates_label_the_axis_and_names_stay_text(explorer):
    series = pd.Series(X, pd.date_range("2020-01-01", periods=len(X)), name=r"$\bad$")
    figure = explorer(series).figure()
    figure.draw_without_rendering()
    assert "2020-01-01" in [tick.get_text() for tick in figure.axes[-1].get_xticklabels()]


@each_explorer
def test_bad_input_is_refused_at_once(explorer):
    with pytest.raises(ValueError, match="missing"):
        explorer([1, 2, np.nan, 4])
    with pytest.raises(ValueError, match="at least 4"):
        explorer([1, 2])
    with pytest.raises(ValueError, match="setting must be one of"):
        explorer().figure(colour=1)


def test_only_the_sliders_need_ipywidgets(monkeypatch):
    monkeypatch.setitem(sys.modules, "ipywidgets", None)
    assert explore.interval()._repr_mimebundle_()["image/png"].startswith(b"\x89PNG")
    with pytest.raises(ImportError, match="extra 'book'"):
        _ = explore.interval().widget


@pytest.fixture
def lab(tmp_path):
    """The address of the chapter in a JupyterLab of its own, on loopback."""
    shutil.copy(Path(__file__).parents[1] / "nbs/1_method/07_explorers.ipynb", tmp_path)
    for plugin, settings in {
        "notebook-extension/tracker": {"windowingMode": "none"},  # draw cells out of view too
        "apputils-extension/notification": {"fetchNews": "false"},  # no pop-up over a slider
    }.items():
        file = tmp_path / f"config/lab/user-settings/@jupyterlab/{plugin}.jupyterlab-settings"
        file.parent.mkdir(parents=True)
        file.write_text(json.dumps(settings))
    folders = {
        f"JUPYTER_{name.upper()}_DIR": str(tmp_path / name)
        for name in ("config", "runtime", "data")
    }
    command = [sys.executable, "-m", "jupyterlab", "--no-browser", "--allow-root"]
    command += [
        "--ip=127.0.0.1",
        "--port=0",
        "--expose-app-in-browser",
        "--LabApp.news_url=None",
    ]
    command += ["--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate"]
    command += ["--LabApp.extension_manager=readonly"]
    with subprocess.Popen(command, cwd=tmp_path, env=os.environ | folders) as server:
        try:
            for _ in range(1200):
                assert server.poll() is None, "JupyterLab stopped"
                if list(tmp_path.glob("runtime/jpserver-*-open.html")):
                    break
                time.sleep(0.1)
            info = json.loads(next(tmp_path.glob("runtime/jpserver-*.json")).read_text())
            yield f"{info['url']}lab/tree/07_explorers.ipynb?token={info['token']}"
        finally:
            server.terminate()


def test_dragging_each_slider_in_jupyterlab_redraws_its_picture(page, lab, tmp_path):
    page.goto(lab)
    page.wait_for_selector(".jp-RenderedImage img")  # a reader sees the still pictures
    page.wait_for_function(
        "jupyterapp.shell.currentWidget?.sessionContext?.session?.kernel?.status == 'idle'"
    )
    page.evaluate("jupyterapp.commands.execute('notebook:run-all-cells')")
    explorers = page.locator(".widget-vbox")
    explorers.nth(3).locator("img").wait_for()
    assert page.locator("[data-mime-type='application/vnd.jupyter.stderr']").count() == 0

    dragged = 0
    for number in range(3):
        explorer = explorers.nth(number)
        for handle in explorer.locator(".noUi-handle").all():
            before = explorer.locator("img").get_attribute("src")
            handle.evaluate("handle => handle.scrollIntoView({block: 'center'})")
            handle.hover()
            box = handle.bounding_box()
            at_the_left = float(handle.get_attribute("aria-valuenow")) == 0
            page.mouse.down()
            page.mouse.move(box["x"] + (60 if at_the_left else -60), box["y"])
            page.mouse.up()
            explorer.locator(f"img:not([src='{before}'])").wait_for()
            dragged += 1
        explorer.screenshot(path=tmp_path / f"explorer_{number}.png")
    assert dragged == 8
