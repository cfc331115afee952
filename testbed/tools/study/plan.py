"""What a study is to do: its points, each a whole config, and the methods to compare."""

import itertools
import json
import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal, DecimalException
from hashlib import sha256
from pathlib import Path
from typing import Any

from estimator import EstimatorError
from testbed.bench.traced import with_traced
from testbed.bench.twin import make_twin, timing_notices
from testbed.config import Config, config_from_dict
from testbed.config.effects import Use, tell_idle
from testbed.config.loader import read_named_states
from testbed.config.messages import quoted
from testbed.config.methods import BUILT_IN, study_methods
from testbed.config.overrides import (
    file_keys_set_by,
    parse_override,
    parse_value,
    replaces,
    set_key,
)
from testbed.config.plausibility import doubts, refuse_impossible
from testbed.config.sections import MAX_POINTS, StudySection
from testbed.errors import InputError
from testbed.runs.estimation.locator import Locator
from testbed.runs.estimation.own import takes_power, unused_on_power, with_method
from testbed.runs.estimation.own_code import OwnCode, read_code
from testbed.runs.frames.codebooks import with_book
from testbed.runs.frames.schedule import build_frame
from testbed.store.calibration.model import BenchCalibration
from testbed.store.calibration.selection import for_twin
from testbed.text.typed import decimal_list

MAX_TRIALS_IN_ALL = 10_000_000
MAX_FIGURE_SETS = 64
# TOML has no null, and leaving a key out is a choice too: continuous phases, or no ADC.
LEFT_OUT = "default"


@dataclass(frozen=True)
class Point:
    """One value for each swept key, the config that they make, and its twin's calibration."""

    values: tuple[Any, ...]
    config: Config
    calibration: BenchCalibration | None = None


@dataclass(frozen=True)
class Plan:
    """A checked study.

    Attributes:
        settings: everything that decides the numbers, as plain data.
        keys: the swept ones. The first is the figures' x axis.
        series: the points, in a run along the first key for each combination of the others.
        codes: the users' classes among the methods, by name.
    """

    settings: dict[str, Any]
    keys: tuple[str, ...]
    series: tuple[tuple[Point, ...], ...]
    methods: tuple[str, ...]
    trials: int
    codes: dict[str, OwnCode] = field(default_factory=dict)

    @property
    def points(self) -> list[Point]:
        return [point for run in self.series for point in run]

    @property
    def total(self) -> int:
        return len(self.points) * self.trials


def value_text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value)


def describe(keys: Sequence[str], values: Sequence[Any]) -> str:
    pairs = zip(keys, values, strict=True)
    return ", ".join(f"{key} = {value_text(value)}" for key, value in pairs)


def parse_sweep(text: str) -> dict[str, Any]:
    """`KEY=A,B,C`, `KEY=[A, B, C]` or `KEY=FIRST:LAST:STEP`, as a [[study.sweep]] table."""
    key, _, listed = (part.strip() for part in text.partition("="))
    if not key or not listed:
        raise InputError(
            f"--sweep {quoted(text)} must have the form KEY=A,B,C or KEY=FIRST:LAST:STEP, "
            "as in twin.snr_db=-9:31:5"
        )
    if decimals := decimal_list(listed):
        return {"key": key, "values": decimals}
    for attempt in (listed, f"[{listed}]"):
        if ":" not in listed and isinstance(values := parse_value(attempt), list):
            return {"key": key, "values": values}
    if ":" in listed:
        return {"key": key, "values": _steps(re.sub(r"(?<=\d),(?!\d{3}\b)(?=\d)", ".", listed))}
    words = listed.removeprefix("[").removesuffix("]").split(",")
    return {"key": key, "values": [parse_value(word) for word in words]}


def _steps(text: str) -> list[float]:
    # In decimal, so that 0:0.3:0.1 ends on 0.3.
    try:
        first, last, step = map(Decimal, text.split(":"))
        count = (last - first) / step
        if 0 <= count < MAX_POINTS and math.isfinite(float(first) + float(last)):
            values = [first + i * step for i in range(int(count) + 1)]
            return [int(value) if value == int(value) else float(value) for value in values]
    except (ValueError, DecimalException):
        pass
    raise InputError(
        f"--sweep: {quoted(text)} must be FIRST:LAST:STEP, three numbers that lead from the first "
        f"to the last in at most {MAX_POINTS:,} values, as in -9:31:5"
    )


def with_study_settings(
    config: Config,
    overrides: Sequence[str],
    sweeps: Sequence[str],
    method: str | None,
    trials: int | None,
) -> Config:
    """`config`, to which `overrides` were applied already, under the command line's flags.

    A key that the user has set is not swept as well: that would undo it without a word.
    """
    data = config.to_dict()
    study = data.setdefault("study", {})
    fixed = [".".join(parse_override(text)[0]) for text in overrides]
    listed = [parse_sweep(text) for text in sweeps] or study.get("sweep", [])
    study["sweep"] = []
    for sweep in listed:
        if not any(replaces(key, sweep["key"].lower()) for key in fixed):
            study["sweep"].append(sweep)
        elif sweeps:
            raise InputError(f"{sweep['key']} is given by both --set and --sweep; keep one")
    if "estimator.method" in fixed and "study.method" not in fixed:
        study.pop("method", None)
    flags = {"method": method, "trials": trials}
    study.update({key: value for key, value in flags.items() if value is not None})
    return config.with_data(data)


def make_plan(
    config: Config, on_notice: Callable[[str], None], unused: Mapping[str, str] | None = None
) -> Plan:
    """Build and check every point, so that no mistake shows only hours into the study.

    `unused` is as for `Use`.
    """
    study = config.study or StudySection()
    method = study.method or config.estimator.method
    methods = study_methods(method) if study.method else (method,)
    own = [name for name in methods if name not in BUILT_IN]
    codes = {name: read_code(name, config.folder, config.origin) for name in own}
    keys = tuple(sweep.key for sweep in study.sweep)
    for earlier, later in itertools.combinations(keys, 2):
        if replaces(later, earlier):
            raise InputError(f"The study sets {earlier} twice: {later} replaces it. Sweep it once.")
    sizes = [len(sweep.values) for sweep in study.sweep]
    for size, limit, what in (
        (math.prod(sizes), MAX_POINTS, "points"),
        (math.prod(sizes[1:]), MAX_FIGURE_SETS, "combinations of the keys after the first"),
        (math.prod(sizes) * study.trials, MAX_TRIALS_IN_ALL, "trials in all"),
    ):
        if size > limit:
            raise InputError(f"The study has {size:,} {what}, and the limit is {limit:,}; split it")
    firsts = [(value,) for value in study.sweep[0].values] if keys else [()]
    outdated: list[str] = []
    series = tuple(
        tuple(_point(config, keys, (*first, *others), outdated.append) for first in firsts)
        for others in itertools.product(*(sweep.values for sweep in study.sweep[1:]))
    )
    settings = config.to_dict()
    settings["study"] = study.model_dump(mode="json") | {"method": method}
    del settings["run"]["captures"], settings["estimator"]["method"]
    settings.pop("check", None)
    points = [point for run in series for point in run]
    if corrections := [p.calibration.correction.model_dump_json() for p in points if p.calibration]:
        # The file may change under its name, and trials under two calibrations must not mix.
        settings["twin"]["calibration_sha256"] = sha256("".join(corrections).encode()).hexdigest()
    if books := "".join(p.config.frame.profiles_sha256 or "" for p in points if p.config.frame):
        settings.setdefault("frame", {})["profiles_sha256"] = sha256(books.encode()).hexdigest()
    if sites := "".join(p.config.twin.traced_sha256 or "" for p in points if p.config.twin):
        settings.setdefault("twin", {})["traced_sha256"] = sha256(sites.encode()).hexdigest()
    if codes:
        # Nor must those of two versions of a class.
        settings["study"]["code_sha256"] = " ".join(code.digest[:16] for code in codes.values())
    told = doubts(config)
    if new := next((d for p in points for d in doubts(p.config) if d not in told), None):
        on_notice(f"warning: in the study's sweep, {new.sentence}")
    for sentence in dict.fromkeys(each for p in points for each in timing_notices(p.config)):
        on_notice(sentence)
    if outdated:
        on_notice(f"At {len(outdated)} of the study's {len(points)} points: {outdated[0]}")
    tried = (with_method(point.config, name) for point in points for name in methods)
    uses = (Use("study", each, unused=unused or {}) for each in tried)
    tell_idle(on_notice, *uses, more=(*config.overridden, *keys))
    plan = Plan(settings, keys, series, methods, study.trials, codes)
    _check_methods(plan, on_notice)
    return plan


def _point(
    config: Config, keys: tuple[str, ...], values: tuple[Any, ...], on_notice: Callable[[str], None]
) -> Point:
    data = config.to_dict()
    data.pop("study", None)
    for key, value in zip(keys, values, strict=True):
        # Copied, since a later key may set something inside this value.
        set_key(data, key.split("."), json.loads(json.dumps(value)))
        if value == LEFT_OUT:
            _leave_out(data, key.split("."))
    origin = f"{config.origin} at {describe(keys, values)}" if keys else config.origin
    read_named_states(data, Path(), config.folder)
    varied = config_from_dict(data, origin, folder=config.folder)
    refuse_impossible(varied)
    named = [each for key in keys for each in file_keys_set_by(key)]
    varied = varied.with_files_in(named, Path(), config.folder).with_files_of(config)
    varied = with_traced(with_book(varied, on_notice), on_notice)
    chosen = for_twin(varied, on_notice)
    return Point(values, varied, None if chosen is None else chosen.content)


def _leave_out(holder: Any, steps: list[str]) -> None:
    step = int(steps[0]) if isinstance(holder, list) else steps[0]
    if len(steps) == 1:
        del holder[step]
    else:
        _leave_out(holder[step], steps[1:])


def _check_methods(plan: Plan, on_notice: Callable[[str], None]) -> None:
    if any(point.config.measures_power for point in plan.points):
        if unused := [code for code in plan.codes.values() if not takes_power(code)]:
            raise InputError(f"{unused_on_power(unused[0])} Add it, or leave the class out.")
        if len(plan.methods) - len(plan.codes) > 1:
            on_notice("Power alone has one built-in estimator, so those methods' rows are alike.")
    refusals = []
    for point in plan.points:
        seed = point.config.run.seed
        make_twin(point.config, seed)
        frame = build_frame(point.config, seed)
        for method in plan.methods:
            try:
                config = with_method(point.config, method)
                Locator(config, point.calibration, plan.codes.get(method)).prepare(frame)
            except EstimatorError as error:
                refusals.append(f"{point.config.origin}: {error}")
    if len(refusals) == len(plan.points) * len(plan.methods):
        raise InputError(refusals[0])
    for refusal in refusals:
        on_notice(f"{refusal}. These trials count as no_fix.")
