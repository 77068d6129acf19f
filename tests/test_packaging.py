"""The package installs in each usual way, and works away from the checkout. All offline."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SOURCES = ["pyproject.toml", "setup.py", "settings.ini", "MANIFEST.in", "README.md", "LICENSE"]

# Segments the Nile, and reports the package's place and the kernels that numba had to compile.
PROBE = """
import json
from numba.core import event
with event.install_recorder("numba:compile") as recorder:
    import wbs_lit as wl
    flow = wl.read_series(wl.example_file("nile.csv"))
    found = wl.ssic(wl.wbs(flow)).changepoints.tolist()
compiled = [each.data["dispatcher"].py_func.__name__ for _, each in recorder.buffer]
print(json.dumps({"file": wl.__file__, "found": found, "compiled": compiled}))
"""


def run(*command, cwd, **variables):
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("NUMBA_", "GIT_"))}
    environment |= {name: str(value) for name, value in variables.items()}
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def python(*arguments, cwd, **variables):
    return run(sys.executable, *arguments, cwd=cwd, **variables)


def install(requirement, target):
    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--no-cache-dir"]
    python("-m", "pip", "install", *offline, "--target", target, requirement, cwd=target.parent)


def contents(package):
    files = [file for file in package.rglob("*") if "__pycache__" not in file.parts]
    return {file.relative_to(package): file.read_bytes() for file in files if file.is_file()}


@pytest.fixture
def checkout(tmp_path):
    """A copy to build from, so that no build product lands in the repository."""
    copy = tmp_path / "checkout"
    junk = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "wbs_lit", copy / "wbs_lit", ignore=junk)
    for name in [*SOURCES, ".gitignore"]:
        shutil.copy(ROOT / name, copy)
    return copy


@pytest.mark.slow
def test_a_wheel_an_sdist_and_a_git_url_install_and_run(checkout, tmp_path):
    # One test for the three, so that they share one compilation even under pytest-xdist.
    author = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
    run("git", "init", cwd=checkout)
    run("git", "add", ".", cwd=checkout)
    run("git", *author, "-c", "commit.gpgsign=false", "commit", "-m", "Test", cwd=checkout)
    python("-m", "build", "--no-isolation", "--sdist", "--wheel", cwd=checkout)
    (wheel,), (sdist,) = checkout.glob("dist/*.whl"), checkout.glob("dist/*.tar.gz")

    site, compiled, reports = tmp_path / "site", tmp_path / "compiled", set()
    for number, requirement in enumerate([wheel, sdist, f"git+{checkout.as_uri()}"]):
        shutil.rmtree(site, ignore_errors=True)
        install(requirement, site)
        assert contents(site / "wbs_lit") == contents(checkout / "wbs_lit")
        for file in site.rglob("*.py"):
            os.utime(file, (1e9, 1e9))  # numba keys its cache on the source's date
        folder = tmp_path / f"run_{number}"
        folder.mkdir()
        done = python("-m", "wbs_lit", cwd=folder, PYTHONPATH=site, NUMBA_CACHE_DIR=compiled)
        assert "Threshold 3.834" in done.stdout and done.stderr == ""
        assert (folder / "trends.png").read_bytes().startswith(b"\x89PNG")
        reports.add(done.stdout)
    assert len(reports) == 1
    script = run(site / "bin/wbs-lit", cwd=tmp_path, PYTHONPATH=site, NUMBA_CACHE_DIR=compiled)
    assert {script.stdout} == reports

    again = python("-c", PROBE, cwd=tmp_path, PYTHONPATH=site, NUMBA_CACHE_DIR=compiled)
    assert json.loads(again.stdout) == {
        "file": str(site / "wbs_lit/__init__.py"),
        "found": [28],
        "compiled": [],  # a later process finds every kernel in the cache
    }


@pytest.mark.slow
def test_it_works_with_nowhere_to_keep_compiled_code(checkout, tmp_path):
    # Permissions do not stop root. A file where each cache folder would go stops everyone.
    blocked = tmp_path / "blocked"
    blocked.touch()
    for package in checkout.rglob("__init__.py"):
        (package.parent / "__pycache__").touch()
    homes = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], blocked)
    report = json.loads(python("-c", PROBE, cwd=tmp_path, PYTHONPATH=checkout, **homes).stdout)
    assert report["file"] == str(checkout / "wbs_lit/__init__.py")
    assert report["found"] == [28]
    assert report["compiled"]
    assert not list(tmp_path.rglob("*.nbi"))


def test_importing_the_package_loads_nothing_heavy(tmp_path):
    script = (
        "import sys, wbs_lit; print(*sys.modules)\n"
        "from wbs_lit import finance\n"
        "print(finance.load_sp500().size, 'yfinance' in sys.modules)"
    )
    loaded, finance = python("-c", script, cwd=tmp_path, PYTHONPATH=ROOT).stdout.splitlines()
    heavy = {"matplotlib", "pandas", "scipy.stats", "arch", "yfinance", "wbs_lit.finance"}
    assert not heavy & set(loaded.split())
    assert finance == "5031 False"
