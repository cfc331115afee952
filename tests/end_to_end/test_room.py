"""The way into a room: run, survey, calibrate, run again and replay."""

from testbed.store.calibration.model import load_calibration

SMALL = [
    f"--set={each}"
    for each in (
        "signal.subcarriers=32",
        "frame.blocks=32",
        "ris.rows=10",
        "ris.columns=10",
        "twin.room.order=1",
    )
]
RUN = "run", "room", "--twin", "--json", *SMALL


def test_a_survey_takes_a_room_from_metres_to_millimetres(ristb, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    survey = ristb(*RUN, "--survey", "room-points.csv", "--record", "known.ristb")
    assert min(each["position_error_m"] for each in survey.objects) > 1
    assert ristb("calibrate", "known.ristb", "--out", "room-cal.toml").status == 0
    assert load_calibration("room-cal.toml").correction.feed.reflections

    run = ristb(*RUN, "--calibration", "room-cal.toml", "--record", "day.ristb", "--captures", 3)
    assert [(each["status"], each["scatterers_m"]) for each in run.objects] == [("ok", [])] * 3
    assert max(each["position_error_m"] for each in run.objects) < 0.015
    replay = ristb("replay", "day.ristb", "--json")
    for made, again in zip(run.objects, replay.objects, strict=True):
        assert again | {"elapsed_ms": 0} == made | {"elapsed_ms": 0}
    assert ristb("check", "day.ristb").status == 0
    assert ristb("check", "day.ristb", "--no-calibration").status == 1
