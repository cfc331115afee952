"""Each next frame of an adaptive run."""

import numpy as np
from threadpoolctl import ThreadpoolController

from estimator import Fix, Frame, Path, Scene
from estimator.design.profiles import design_frame
from estimator.fix import Covariance
from estimator.geometry import Vector, vector
from testbed.config import Config
from testbed.results.result import Result
from testbed.runs.estimation.locator import bench_for
from testbed.runs.frames.schedule import build_frame
from testbed.store.calibration.model import BenchCalibration


class Planner:
    """It keeps nothing between captures, so a resumed run plans like an unbroken one."""

    def __init__(self, config: Config, calibration: BenchCalibration | None = None) -> None:
        self._config, self._options = config, config.options()
        self._layout, self._fitted = bench_for(config, calibration)
        self._threads = ThreadpoolController()

    def frame(self, index: int, previous: Result | None) -> Frame:
        """The frame of capture `index`: a fresh random one, aimed if the MS is being tracked.

        It is aimed at where the MS will be in its middle, and taken to last as the one before did.
        """
        frame = build_frame(self._config, self._config.run.seed, index)
        if previous is None or (track := previous.track) is None or track.state != "tracking":
            return frame
        travel_m = vector(previous.capture.duration_s * np.array(track.velocity_m_s))
        return self.aimed(
            frame, previous.fix, track.next_position_m, track.next_position_covariance_m2, travel_m
        )

    def aimed(
        self,
        frame: Frame,
        fix: Fix,
        position_m: Vector | None,
        covariance_m2: Covariance | None,
        travel_m: Vector = (0.0, 0.0, 0.0),
    ) -> Frame:
        """`frame` designed for the fix's paths, with the MS at `position_m` if that is known.

        The MS goes `travel_m` during the frame, and passes that position halfway.
        """
        if position_m is None or covariance_m2 is None:
            return frame
        # A user's estimator may give a position alone. The frame is then for the direct path.
        # A fix from reflections shows no direct path either, and maps no scatterer.
        has_direct = fix.paths and fix.paths[0].gain and not fix.from_reflections
        paths = fix.paths if has_direct else (Path(gain=1),)
        # A rival position comes with other scatterers, which the fix does not give.
        scatterers_m = fix.scatterers_m[: len(paths) - 1] if fix.rival_position_m is None else ()
        # Every root gives the same departure angles, so it does not matter which is the true one.
        scene = Scene(position_m, next(iter(fix.orientations_deg), None), scatterers_m)
        with self._threads.limit(limits=1):  # the same bytes whatever the number of cores
            return design_frame(
                self._layout,
                frame,
                scene,
                covariance_m2,
                paths[: 1 + len(scatterers_m)],
                self._config.ris.phase_bits,
                self._options,
                self._fitted,
                images=fix.paths,
                is_blocked=fix.from_reflections,
                travel_m=travel_m,
            )
