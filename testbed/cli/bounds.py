"""`ristb bounds`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from testbed.bench.twin import make_twin, twin_bounds, twin_noise_power
from testbed.cli import options
from testbed.cli.options import option
from testbed.config import Config, load_config, with_run_settings
from testbed.config.effects import Use, replaced_by, tell_idle
from testbed.errors import InputError
from testbed.formats.output import staged, write_table
from testbed.results.result import Key, degrees, json_object, path_to_dict
from testbed.runs.estimation.crb import PowerCrb
from testbed.runs.executors import Executor
from testbed.runs.frames.schedule import build_frame
from testbed.show.console.progress import progress
from testbed.text.terminal import notice
from testbed.text.typed import number_option
from testbed.tools.planning import blockage, coverage
from testbed.tools.planning.speed import configured_slot_s, highest_speed
from testbed.tools.planning.tables import Map, blocked_lines, bounds_lines, power_bounds_lines
from testbed.tools.planning.wavefront import plane_wave_cost

# A map's defaults trade its detail and smoothness against its time, which grows with each.
_CELLS, _FRAMES = 40, 4

BOUNDS_KEYS: dict[str, Key] = {
    "peb_m": Key("The MS's position error bound (PEB).", lambda found, *_: found.peb_m),
    "scatterer_peb_m": Key(
        "That of a scatterer, as a root mean square over them.",
        lambda found, *_: found.scatterer_peb_m,
    ),
    "oeb_deg": Key("The orientation error bound.", lambda found, *_: degrees(found.oeb_rad)),
    "veb_m_s": Key(
        "The velocity error bound, where the twin has `slot_s` and its MS travels.",
        lambda found, *_: found.veb_m_s,
    ),
    "paths": Key(
        "As in a fix: the true parameters, with their bounds in `std`.",
        lambda found, *_: [path_to_dict(path) for path in found.paths],
    ),
    "plane_wave_error_m": Key(
        "The plane-wave estimate's error on spherical waves without noise.",
        lambda _, cost, __: cost.error_m,
    ),
    "plane_wave_error_in_bounds": Key(
        "That error over the PEB.", lambda _, cost, __: cost.error_in_bounds
    ),
    "wavefront_advice": Key("A sentence on what to set.", lambda _, cost, __: cost.advice),
    "highest_speed_m_s": Key(
        "Of an MS that this frame can follow at `twin.slot_s`; 0 if it must stand.",
        lambda _, __, highest: highest.speed_m_s,
    ),
    "speed_limit": Key(
        "What sets that: the `search`, `aliasing`, the `background`, the number of `slots`, the "
        "`method`, or an unknown `slot_time`.",
        lambda _, __, highest: highest.limit,
    ),
    "notes": Key("Sentences on what is unobservable.", lambda found, *_: found.notes),
}
"""`ristb bounds --json` prints one object. Each bound is a standard deviation, or `null` if the
frame cannot give it.

For a bench that measures power alone it has `direction_std_deg`, the bounds of `[azimuth,
elevation]`, and `peb_m`, and no other key.

With `--map`, the key `map` holds the lists `x_m`, `y_m`, `z_m`, `peb_m` and `blocked_peb_m`, with
an item for each cell. They are also the columns of `--map F.csv`. `blocked_peb_m` is the standard
deviation behind a pillar, where a fix survives one, and `map.blocked_share` the share of the floor
on which it does. Both need a `[room]`, and are not given for traced places."""


def bounds(
    source: options.ConfigSource = "paper",
    seed: options.Seed = None,
    overrides: options.Overrides = None,
    map_path: Annotated[
        Path | None,
        option(
            "--map F.png",
            "Also draw the position error bound over the floor, or at the places of "
            "twin.traced, as .png, .pdf or .svg, or write it as .csv. With a `[room]`, a second "
            "panel shows where a fix survives a pillar on the direct path.",
        ),
    ] = None,
    height_m: Annotated[
        float | None,
        option(
            "--height Z",
            "The map's z in metres; by default that of the twin's first place. Of "
            "traced places, it keeps those within 1 m.",
            parser=number_option,
        ),
    ] = None,
    extent: Annotated[
        str | None,
        option(
            "--extent X0,X1,Y0,Y1",
            "The map's edges in metres; by default the room, or else the scene with a "
            "margin of a quarter of its size.",
        ),
    ] = None,
    cells: Annotated[
        int | None,
        option(
            "--cells N",
            f"How many lie along the map's longer side; {_CELLS} by default.",
            min=2,
            max=1000,
        ),
    ] = None,
    frames: Annotated[
        int | None,
        option(
            "--frames N",
            f"The map is a root mean square over this many draws of the frame; {_FRAMES} by "
            "default. 1 shows the frame of `ristb run`.",
            min=1,
            max=100,
        ),
    ] = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Print the Cramer-Rao bounds for the twin's scene.

    It uses the frame and the path gains of capture 0 of `ristb run` with the same config and seed.
    The bounds are those of the model that `[estimator]` chooses: its wavefront, background, clock
    and band. Each is a standard deviation, or `-` if the frame cannot give it. For power alone they
    are the direction's and the position's, and there is no map.

    With `twin.slot_s` it gives the highest speed that the frame can follow. Where the twin's MS
    travels, its velocity is unknown too, and has a bound. A map is for an MS that stands.
    """
    config = with_run_settings(load_config(source, overrides or ()), seed=seed)
    unused = replaced_by(seed=seed) | ({} if map_path else {"room": "Add --map F.png."})
    tell_idle(notice, Use("bounds", config, unused=unused))
    frame = build_frame(config, config.run.seed)
    twin = make_twin(config, config.run.seed)
    truth, noise_power = twin.truth(0), twin_noise_power(config)
    for_map = height_m, extent, cells, frames, workers, scheduler
    if config.measures_power:
        if any(each is not None for each in (map_path, *for_map)):
            raise InputError(
                f"{config.origin} measures power alone, and --map and its options are for the "
                "position's bound from coherent captures. For the direction's bound at several "
                "places, use `ristb study` with --sweep 'twin.position_m=[[3,0,1],[3,2,1]]'."
            )
        power = PowerCrb(config).of(0, frame, truth)
        as_text = "\n".join(power_bounds_lines(power))
        print(options.json_line(asdict(power)) if as_json else as_text)
        return
    times_s = twin.slot_times_s(0, frame.slots)
    found = twin_bounds(config, frame, truth, noise_power, times_s, twin.sweep_s)
    values = None
    if map_path is not None:
        if height_m is not None and not options.is_in_range((height_m,)):
            raise InputError(f"--height must be a z coordinate in metres, not {height_m}.")
        extent_m = _extent_m(extent)
        kind = "csv"
        if map_path.suffix.lower() != ".csv":
            kind = options.figure_format(map_path.suffix, "Unless it is .csv, the suffix of --map")
        with staged(map_path, Path(source), force) as draft:
            executor = Executor(workers, scheduler)
            values = _map(config, extent_m, height_m, cells, frames or _FRAMES, executor)
            if kind == "csv":
                columns = values.columns()
                write_table(draft, columns, zip(*columns.values(), strict=True))
            else:
                from testbed.show.plots.style import save
                from testbed.tools.planning.map_plot import draw

                save(draw(config, values, extent_m), draft, kind)
        notice(f"The map is in {map_path}.")
    elif any(each is not None for each in for_map):
        raise InputError(
            "--height, --extent, --cells, --frames, --workers and --scheduler are for a map. "
            "Add --map F.png."
        )
    cost = plane_wave_cost(config, frame)
    highest = highest_speed(config, frame, configured_slot_s(config))
    if not as_json:
        blocked = values.blocked if values else None
        lines = bounds_lines(found, cost, highest)
        print("\n".join(lines + (blocked_lines(blocked) if blocked else [])))
        return
    report = json_object(BOUNDS_KEYS, found, cost, highest)
    report |= {"map": values.to_dict()} if values else {}
    print(options.json_line(report))


def _extent_m(text: str | None) -> coverage.Extent | None:
    if text is None:
        return None
    form = "X0,X1,Y0,Y1 in metres with X0 < X1 and Y0 < Y1, as in -5,40,0,30"
    x0, x1, y0, y1 = options.typed_numbers(
        "--extent", text, 4, form, lambda e: e[0] < e[1] and e[2] < e[3] and options.is_in_range(e)
    )
    return x0, x1, y0, y1


def _map(
    config: Config,
    extent_m: coverage.Extent | None,
    height_m: float | None,
    cells: int | None,
    frames: int,
    executor: Executor,
) -> Map:
    if config.twin and config.twin.traced:
        if cells is not None:
            raise InputError("With twin.traced, the map shows the traced places. Drop --cells.")
        places_m = coverage.traced_places_m(config, extent_m, height_m)
        with progress("traced places", len(places_m)) as show:
            return Map(places_m, coverage.peb_at_places(config, places_m, frames, executor, show))
    floor, blocked = coverage.floor_for(config, extent_m, height_m, cells or _CELLS), None
    with progress("rows of the map", floor.rows) as show:
        peb_m = coverage.peb_map(config, floor, frames, executor, show)
    if config.room is not None:
        with progress("rows behind a pillar", floor.rows) as show:
            blocked = blockage.blocked_map(config, floor, frames, executor, show)
    return Map(floor.places_m(), peb_m, floor, blocked)
