import pytest

from testbed.config import config_from_dict
from testbed.store.recording import Recording
from testbed.tools.exchange import Hints, import_captures
from tests.testbed.store.recording.samples import CONFIG


@pytest.fixture
def no_figures(monkeypatch):
    """Leave a study's figures empty: they take far longer than a test's few trials."""
    monkeypatch.setattr("testbed.tools.study.runner._draw", lambda *_: None)


@pytest.fixture
def room(tmp_path, monkeypatch):
    """Work in a folder that holds the files of `tests.testbed.store.calibration.room`."""
    from tests.testbed.store.calibration.room import furnish

    monkeypatch.chdir(tmp_path)
    furnish()


@pytest.fixture
def bring(tmp_path, monkeypatch):
    """Import a source in an empty folder; `bring.notices` has what the last call was told."""
    monkeypatch.chdir(tmp_path)

    def call(source, overrides=(), config=None, **hints):
        config = config or config_from_dict(CONFIG, "test", overrides)
        call.notices = []
        import_captures(
            source, config, "out.ristb", True, hints=Hints(**hints), on_notice=call.notices.append
        )
        return list(Recording("out.ristb").captures())

    return call
