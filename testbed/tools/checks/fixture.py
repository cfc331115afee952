"""The bench that the pytest plugin hands to a user's test."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

import numpy as np

from drivers import Bench, BenchInfo, Slot, Snapshot
from drivers.bench import Complex
from estimator import Frame
from testbed.bench.checked import CheckedBench
from testbed.bench.connect import Target
from testbed.bench.session import never_suspended
from testbed.bench.session.recovery import unsafe
from testbed.bench.session.sweep import acquire
from testbed.bench.setup import Setup, set_up
from testbed.config import Config
from testbed.results.capture import Capture
from testbed.results.result import Result
from testbed.runs.estimation.own_process import locator_for
from testbed.runs.frames.schedule import build_frame
from testbed.store.calibration.identity import Kind, kind_of
from testbed.store.calibration.missing import warned
from testbed.store.calibration.selection import Choice
from testbed.text.terminal import notice


class BenchFixture:
    """A `drivers.Bench` that can also take whole captures and locate the mobile in them.

    Attributes:
        target: "twin", "twin-wire" or "hardware".
    """

    def __init__(self, bench: Bench, setup: Setup) -> None:
        self.config, self.target = setup.config, setup.target
        self._bench, self._setup = CheckedBench(bench, self.config), setup
        self._locator = locator_for(self.config, setup.fitted, self.target != "twin", notice)
        self._info: BenchInfo | None = None
        self._kind: Kind = kind_of(self.target, {})
        self._captures = 0

    @cached_property
    def frame(self) -> Frame:
        """The config's frame, from `run.seed`."""
        return build_frame(self.config, self.config.run.seed)

    def open(self) -> BenchInfo:
        """Connect, unless the bench is open already, and return what it reported."""
        if self._info is None:
            info = self._bench.open()
            self._setup.require_fit(info)
            self._info, self._kind = info, self._setup.kind(info)
        return self._info

    def set_profile(self, profile: Complex) -> Complex:
        """Apply reflection coefficients (rows, columns) and return those really applied."""
        # Copies, since a test may change either array in place and set it again.
        return self._bench.set_profile(np.array(profile, np.complex128)).copy()

    def measure(self, slot: Slot) -> Snapshot:
        """Send the slot's pilot under the current profile and return what arrived."""
        return self._bench.measure(slot)

    def close(self) -> None:
        """Switch RF off and release every device."""
        self._info = None
        self._bench.close()

    def capture(self, frame: Frame | None = None) -> Capture:
        """Take the next capture, with the config's frame unless another is given."""
        frame = self.frame if frame is None else frame
        capture = acquire(self._bench, frame, self.open().frequencies_hz, self._captures)
        self._captures += 1
        return capture

    def locate(self, capture: Capture | None = None) -> Result:
        """Estimate a capture, by default a new one, under the config and the calibration."""
        result = self._locator.locate(self.capture() if capture is None else capture)
        return warned(self._kind, self._locator.calibration, self.config, result)


@contextmanager
def opened(config: Config, target: Target, calibration: Choice) -> Iterator[BenchFixture]:
    """The bench, open for the block and released however that ends."""
    setup = set_up(config, target, calibration, notice)
    with setup.connect() as bench, never_suspended(setup.on_twin, notice):
        fixture = BenchFixture(bench, setup)
        try:
            fixture.open()
            yield fixture
        finally:
            try:
                fixture.close()
            except Exception as error:
                raise unsafe(str(error)) from error
