"""What is generated from the notebooks, and committed, is up to date."""

import shutil
import subprocess
import sys
from pathlib import Path

from wbs_lit._book.staging import readme_files

ROOT = Path(__file__).parents[1]


def modules(root):
    files = (root / "wbs_lit").rglob("*.py")
    return {file.relative_to(root).as_posix(): file.read_text("utf-8") for file in files}


def test_the_package_is_what_the_notebooks_export(tmp_path):
    shutil.copytree(ROOT / "nbs", tmp_path / "nbs")
    # Export starts from nothing else, so the module of a removed notebook shows as stale.
    for file in [ROOT / "pyproject.toml", *ROOT.glob("wbs_lit/**/__init__.py")]:
        copy = tmp_path / file.relative_to(ROOT)
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(file, copy)
    export = shutil.which("nbdev-export", path=Path(sys.executable).parent) or "nbdev-export"
    subprocess.run([export], cwd=tmp_path, check=True)

    committed, exported = modules(ROOT), modules(tmp_path)
    stale = sorted(committed.keys() - exported.keys())
    assert not stale, f"no notebook exports {stale}: delete them"
    changed = sorted(name for name in exported if committed.get(name) != exported[name])
    assert not changed, f"{changed} differ from the notebooks: run `make export`"


def test_the_readme_is_what_the_front_page_gives():
    files = [ROOT / "README.md", *ROOT.glob("nbs/figures/readme_*.png")]
    committed = {file.relative_to(ROOT).as_posix(): file.read_bytes() for file in files}
    assert committed == readme_files(ROOT), "run `make readme`"


def test_nbdev_prepare_starts_with_the_installed_versions():
    prepare = shutil.which("nbdev-prepare", path=Path(sys.executable).parent) or "nbdev-prepare"
    subprocess.run([prepare, "--help"], check=True)
