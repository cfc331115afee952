import pytest


@pytest.fixture
def no_figures(monkeypatch):
    """Leave a study's figures empty: they take far longer than a test's few trials."""
    monkeypatch.setattr("testbed.study.runner._draw", lambda *_: None)


@pytest.fixture
def room(tmp_path, monkeypatch):
    """Work in a folder that holds the files of `tests.testbed.calibration.room`."""
    from tests.testbed.calibration.room import furnish

    monkeypatch.chdir(tmp_path)
    furnish()
