import pytest


@pytest.fixture
def no_figures(monkeypatch):
    """Leave a study's figures empty: they take far longer than a test's few trials."""
    monkeypatch.setattr("testbed.study.runner._draw", lambda *_: None)
