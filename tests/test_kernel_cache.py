"""Compiled kernels are neither served stale nor lost to a damaged file."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import wbs_lit

pytestmark = pytest.mark.slow

PROBE = """
from wbs_lit._engine.blocks import TIE
from wbs_lit._engine.compiling import kernel

@kernel
def tie():
    return TIE
"""
CALL = "from wbs_lit._engine.probe import tie; print(tie(), len(tie.stats.cache_hits))"


@pytest.fixture
def engine(tmp_path):
    junk = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(wbs_lit.__file__).parent, tmp_path / "wbs_lit", ignore=junk)
    (tmp_path / "wbs_lit/_engine/probe.py").write_text(PROBE)
    return tmp_path / "wbs_lit/_engine"


def value_and_hits(engine):
    clean = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA_")}
    command = [sys.executable, "-B", "-c", CALL]
    return subprocess.check_output(command, cwd=engine.parents[1], env=clean, text=True).split()


def test_an_edit_to_another_file_reaches_the_kernel(engine):
    assert value_and_hits(engine) == ["1e-12", "0"]
    blocks = engine / "blocks.py"
    blocks.write_text(blocks.read_text().replace("TIE = 1e-12", "TIE = 1e-10"))
    assert value_and_hits(engine) == ["1e-10", "0"]


@pytest.mark.parametrize(("suffix", "kept"), [("nbi", 0), ("nbc", 100)])
def test_a_damaged_file_is_compiled_again_and_replaced(engine, suffix, kept):
    value_and_hits(engine)
    (file,) = engine.glob(f"__pycache__/*.{suffix}")
    file.write_bytes(file.read_bytes()[:kept])
    assert value_and_hits(engine) == ["1e-12", "0"]
    assert value_and_hits(engine) == ["1e-12", "1"]
