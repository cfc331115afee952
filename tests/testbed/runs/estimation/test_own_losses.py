from pathlib import Path

import pytest

SMALL = "--set", "bs.antennas=4", "--set", "ms.antennas=4", "--set", "twin.scatterers=[]"
CODE = """\
class Mine:
    def __init__(self, layout, frame): pass
    def estimate(self, snapshots): raise KeyError("gain")
"""
SAID = (
    "mine.py:Mine lost 2 fixes. The first: mine.py:Mine raised KeyError: 'gain' (mine.py, line 3)"
)


@pytest.fixture(autouse=True)
def mine(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(CODE)


def test_a_comparison_names_the_line_that_lost_the_fixes(ristb):
    ristb("run", "paper", *SMALL, "--captures", 2, "--record", "a.ristb")
    compare = "compare", "a.ristb", "--method", "mine.py:Mine"
    assert SAID in ristb(*compare).err
    assert "--method alone" in ristb(*compare, "--set", "estimator.method=paper").err


@pytest.mark.usefixtures("no_figures")
def test_so_does_a_study(ristb):
    study = "--sweep", "twin.snr_db=6", "--trials", 2, "--workers", 1, "--method", "mine.py:Mine"
    assert SAID in ristb("study", "paper", *SMALL, *study).err
