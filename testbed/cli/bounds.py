"""`ristb bounds`."""

import json

import estimator
from testbed.benches import make_twin
from testbed.cli.options import ConfigSource, Json, Overrides, Seed
from testbed.config import Config, load_config
from testbed.console.bounds import bounds_lines
from testbed.errors import InputError
from testbed.frames import build_frame
from testbed.pipeline import with_run_settings
from testbed.result import degrees, path_to_dict, strict_json


def bounds(
    source: ConfigSource = "paper",
    seed: Seed = None,
    overrides: Overrides = None,
    as_json: Json = False,
) -> None:
    """Print the Cramer-Rao bounds for the twin's scene."""
    found = _first_capture_bounds(
        with_run_settings(load_config(source, overrides or ()), seed=seed)
    )
    if not as_json:
        print("\n".join(bounds_lines(found)))
        return
    report = {
        "peb_m": found.peb_m,
        "scatterer_peb_m": found.scatterer_peb_m,
        "oeb_deg": degrees(found.oeb_rad),
        "paths": [path_to_dict(path) for path in found.paths],
        "notes": found.notes,
    }
    print(json.dumps(strict_json(report), allow_nan=False))


def _first_capture_bounds(config: Config) -> estimator.Bounds:
    """For the frame and the gains of capture 0 of `ristb run` with the same config."""
    frame = build_frame(config, config.run.seed)
    truth = make_twin(config, config.run.seed).truth(0)
    # Other benches leave these out; a twin never does.
    assert truth.position_m and truth.gains and truth.noise_power is not None
    if truth.noise_power == 0:
        raise InputError("A twin without noise has no bounds. Add --set twin.noise=true.")
    scene = estimator.Scene(truth.position_m, truth.orientation_deg, truth.scatterers_m or ())
    layout = config.layout(frame.frequencies_hz)
    return estimator.bounds(layout, frame, scene, truth.gains, truth.noise_power, config.options())
