"""The `bench` fixture for users' own tests; docs/how-to/guard-in-ci.md describes it.

pytest loads this module wherever ristb is installed, so it imports the rest of ristb only once a
test asks for the fixture.
"""

import os
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from testbed.config import Config
    from testbed.tools.checks.fixture import BenchFixture

_MARKER = "ristb(*overrides, config=None)"


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("ristb", "the bench fixture of ristb")
    group.addoption(
        "--ristb-target",
        choices=("twin", "twin-wire", "hardware"),
        default="twin",
        help="What the bench is (twin). With hardware, RF goes on.",
    )
    group.addoption("--ristb-config", metavar="CONFIG", help="Replaces the ini key ristb_config.")
    group.addoption(
        "--ristb-set",
        metavar="SECTION.KEY=VALUE",
        action="append",
        default=[],
        help="Override a config key. May be repeated.",
    )
    group.addoption("--ristb-calibration", metavar="C.toml", help="A file from `ristb calibrate`.")
    parser.addini("ristb_config", "The bench fixture's config: a file or a name.", default="paper")


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line(
        "markers", f"{_MARKER}: change keys of the bench fixture's config, or name another."
    )


@pytest.fixture
def bench(request: pytest.FixtureRequest) -> Iterator["BenchFixture"]:
    """An open RIS bench: the twin, unless --ristb-target says otherwise. Released after the test.

    It has the methods of `drivers.Bench`, and `capture()` and `locate()`.
    """
    from drivers import BenchError
    from estimator import EstimatorError
    from testbed.cli.signals import stop_on_signals
    from testbed.errors import TestbedError
    from testbed.text.terminal import printable
    from testbed.tools.checks.fixture import opened

    settings = request.config
    target, calibration = map(settings.getoption, ("ristb_target", "ristb_calibration"))
    if calibration is not None:
        calibration = settings.invocation_params.dir / calibration
    problem = None
    with ExitStack() as stack:
        # A CI server cancels a job with SIGTERM, which would end pytest with RF still on.
        stack.enter_context(stop_on_signals())
        try:
            config = _config(request, on_hardware=target == "hardware")
            opening = opened(config, "auto" if target == "hardware" else target, calibration)
            fixture = stack.enter_context(opening)
        except (TestbedError, BenchError, EstimatorError) as error:
            problem = "\n".join(map(printable, str(error).split("\n")))
        else:
            yield fixture
    if problem is not None:
        # Outside the handler, so that pytest shows the message without a chain of causes.
        pytest.fail(problem, pytrace=False)


def _config(request: pytest.FixtureRequest, on_hardware: bool) -> "Config":
    """The nearest marker's config, or else the option's, or else the ini file's."""
    from testbed.config import load_config
    from testbed.errors import InputError

    settings = request.config
    if option := settings.getoption("ristb_config"):
        source = _located(option, settings.invocation_params.dir)
    else:
        folder = settings.inipath.parent if settings.inipath else settings.invocation_params.dir
        source = _located(settings.getini("ristb_config"), folder)
    overrides: list[str] = []
    is_own = False
    for marker in reversed(list(request.node.iter_markers("ristb"))):
        named = marker.kwargs.get("config")
        if (
            set(marker.kwargs) - {"config"}
            or not isinstance(named, str | os.PathLike | None)
            or not all(isinstance(each, str) and "=" in each for each in marker.args)
        ):
            raise InputError(
                f'The marker is {_MARKER}, as in ristb("ris.phase_bits=1", config="lab.toml").'
            )
        overrides += marker.args
        if named is not None:
            source, is_own = _located(os.fspath(named), request.path.parent), True
    config = load_config(source, [*overrides, *settings.getoption("ristb_set")])
    if on_hardware and not config.has_hardware:
        if is_own:
            pytest.skip(f"{source} names no hardware")
        raise InputError(f"{source} names no hardware. Give your bench's with --ristb-config.")
    if on_hardware and getattr(settings, "workerinput", {}).get("workercount", 1) > 1:
        raise InputError("Parallel tests would drive the same instruments at once. Add -n 0.")
    return config


def _located(source: str, folder: Path) -> str:
    """A file in `folder`, whatever the working folder is by now, or a shipped config's name."""
    from testbed.config import shipped_configs

    path = folder / source
    # Unlike Path's method, this does not raise for a name that is too long.
    is_shipped = source.lower() in shipped_configs() and not os.path.isfile(path)  # noqa: PTH113
    return source if is_shipped else str(path)
