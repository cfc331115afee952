"""`ristb run`.

On a terminal, `run` and `replay` show a live console.

| Part | Shows |
|---|---|
| Fix | each estimate, ± its root-sum-square standard deviation, and its error if that is known |
| From above | x to the right and y upwards, on one scale; the corner gives the size of the view |
| Track | with tracking, the filtered pose, and its trail on the map |
| Paths | each path's level against the direct one, its delay over both hops, and its angles |
| Below them | the estimator's time and each stage's share in ms, any warnings, and progress |

The fix gives a rival position after `or`, and the clock offset where it is estimated. On the map,
`MS?` is a rival position, and `+` the true one where it lies apart. A path's angles are that of
departure at the MS, and the direction of arrival at the surface. After the direct path come
scatterers (`S1`), then the strongest unmapped reflections (`R2`); the number is the index in
`paths`.

The console needs a UTF-8 terminal of at least 80 columns and 23 rows, and grows with the window up
to 200 by 44. From 124 columns on, the map takes the whole right side, and more paths are listed. It
holds each result for up to 0.25 s so that it can be watched, but does not stretch a run beyond 5 s.
Anywhere else, a pipe included, the results come at full speed as plain lines, with every scatterer
and warning, and the number of reflections.

Both forms end with a summary. The last fix stays on the screen above it, with any warning about the
config; in a small window the times and then the paths make room. The summary's RMSE is over all
fixes, `suspect` ones included; where there are any, a second line gives that of the `ok` ones.
"""

import os
from pathlib import Path
from typing import Annotated

from testbed.bench.connect import is_twin
from testbed.bench.setup import replaced_drivers
from testbed.cli import options
from testbed.cli.options import option
from testbed.cli.replay import print_json
from testbed.config import Config, load_config, with_run_settings
from testbed.config.effects import Use, replaced_by, tell_idle
from testbed.config.loader import find_config, shipped_folder
from testbed.config.plausibility import warnings
from testbed.errors import InputError
from testbed.formats.output import refuse_same_file
from testbed.runs import live
from testbed.runs.ending import released
from testbed.runs.survey.points import Point, Survey, grid_points, read_points, with_places
from testbed.show import console
from testbed.text.kinds import refuse_other_kind
from testbed.text.terminal import notice

_SET_BY_SURVEY = {
    "run.captures twin.captures_per_place twin.places twin.waypoints": "A survey goes through its "
    "own points; --captures-per-point says how long it stays."
}


def run(
    source: options.ConfigSource = "paper",
    captures: Annotated[
        int | None,
        option(
            "--captures N",
            "How many to take (run.captures). A survey ends after N in all, and ignores "
            "run.captures.",
            min=1,
        ),
    ] = None,
    seed: options.Seed = None,
    record: Annotated[
        Path | None, option("--record F.ristb", "Record every capture and fix.")
    ] = None,
    overrides: options.Overrides = None,
    force: options.Force = False,
    resume: Annotated[
        bool,
        option(
            "--resume",
            "Continue the recording, up to --captures in all. A survey goes on after its "
            "last point, or at it if it lacks captures.",
        ),
    ] = False,
    target: options.Target = "auto",
    calibration: options.Calibration = None,
    points: Annotated[
        str | None,
        option(
            "--survey [POINTS.csv]",
            "Go from point to point, and record each position. Without a file, type them. On "
            "the twin, a shipped file is found by its name. With a [positioner], a file's points "
            "are measured unattended.",
        ),
    ] = None,
    grid: Annotated[
        str | None,
        option(
            "--grid X,Y,Z",
            "Survey a grid in the room. Each coordinate is one value or FIRST:LAST:COUNT in "
            "metres, as in 2:3:5,1.5:2.5:5,1.2.",
        ),
    ] = None,
    per_point: Annotated[
        int | None,
        option(
            "--captures-per-point N",
            "How many to take at each point of a survey; 1 by default.",
            min=1,
            max=10_000,
        ),
    ] = None,
    publish: Annotated[
        str | None,
        option(
            "--publish ADDRESS",
            "Stream the fixes over ZeroMQ. Any address but loopback needs --keys.",
        ),
    ] = None,
    keys: Annotated[
        Path | None, option("--keys DIR", "The folder that `ristb keys` made, for --publish.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Acquire captures and locate the mobile in each.

    It uses the config's hardware or, where that names none, the twin. A frame that is too short for
    the estimator is refused before anything is acquired or written.

    A capture that cannot be used (NaN, all zeros, the wrong shape) gives `no_fix` with the reason,
    and the run goes on. One that the bench flagged, as clipped for example, is at best `suspect`.
    """
    config = load_config(source, overrides or ())
    config = with_run_settings(config, captures=captures, seed=seed)
    if record is not None:
        refuse_same_file(find_config(source), record)
        refuse_same_file(points, record)
    survey = None
    if points is not None or grid is not None:
        if points and grid is not None:
            raise InputError("--survey POINTS.csv and --grid each give the points. Give one.")
        on_twin = is_twin(config, target)
        listed = _listed(points, config, on_twin) if grid is None else grid_points(grid, config)
        config, survey = _surveyed(config, Survey(listed, per_point or 1, captures), on_twin)
        if record is None:
            notice("This survey is not recorded. Add --record F.ristb to calibrate from it.")
    elif per_point is not None:
        raise InputError("--captures-per-point is for a survey. Add --survey or --grid.")
    unused = replaced_by(captures=captures, seed=seed, calibration=calibration)
    unused |= live.NO_SURVEY if points is None and grid is None else _SET_BY_SURVEY
    tell_idle(notice, Use("run", config, target, unused=unused))
    results = live.start(
        config,
        survey,
        record=record,
        force=force,
        resume=resume,
        target=target,
        calibration=calibration,
        publish=publish,
        keys=keys,
    )
    with released(results):
        if as_json:
            print_json(results)
        else:
            title = f"run {options.bench_name(source, target)}, seed {config.run.seed}"
            caveats = [*warnings(config), *replaced_drivers(config, target)]
            asks = survey is not None and not survey.is_unattended(config)
            console.show(results, title, None if asks else lambda: config.run.captures, caveats)


def _surveyed(config: Config, survey: Survey, on_twin: bool) -> tuple[Config, Survey | None]:
    """A twin needs nobody to carry its MS through a list of points."""
    if survey.is_unattended(config):
        return with_run_settings(config, captures=survey.captures), survey
    if survey.points is None or not on_twin:
        return config, survey
    config = with_places(config, survey.points, survey.captures_per_point)
    return with_run_settings(config, captures=survey.captures), None


def _listed(source: str | None, config: Config, on_twin: bool) -> list[Point] | None:
    if not source:
        return None
    try:
        return read_points(_points_file(source, on_twin), config)
    except InputError:
        refuse_other_kind(source, "a table of points", ["table"])
        raise


def _points_file(source: str, on_twin: bool) -> Path:
    """The file of that name or, where there is none, the points that are shipped for a twin."""
    # Unlike Path's method, this does not raise for a name that is too long.
    if on_twin and not os.path.lexists(source):
        for shipped in (shipped_folder("configs") / "calibrations").glob("*.csv"):
            if shipped.name == source:
                return shipped
    return Path(source)
