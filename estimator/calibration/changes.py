"""A survey's captures in a room that changes, each under the background that it calls for.

That background (`search.changes`) is found once, before anything is calibrated: it depends on what
bypasses the surface, and on the paths only as far as they must be told from it.
"""

import numpy as np

from estimator.calibration.survey import KnownCapture
from estimator.geometry import Complex
from estimator.model.changing import ChangingModel, can_follow_changes
from estimator.model.motion import Timing
from estimator.model.observation import Observation
from estimator.model.signal import SignalModel
from estimator.search.changes import ChangeTest, ChangingSearch, Search
from estimator.search.finder import PathFinder


def changing_background(finder: PathFinder, capture: KnownCapture) -> Complex | None:
    """The basis (slots, rank) that takes the capture's changes out; None if it has none."""
    model = finder.model
    if model.setting.background is None or not can_follow_changes(model.setting.slots):
        return None
    timing = Timing.of(capture.slot_times_s, capture.sweep_s, model.frame.slots)
    observation, test = model.receiver.observe(capture.snapshots, timing), ChangeTest(model)
    search = Search(finder, observation)
    change = test(observation, fit := search.first_path())
    if fit is not None and not change.is_seen:
        change = test(observation, finder.grow(observation, search.pursuit, fit))
    if not change.is_seen:
        return None
    search = ChangingSearch(finder, observation, change._replace(may_move=False))
    if (fit := search.first_path()) is not None:
        fit = search.cleaned(fit)
        search.cleaned(search.finder.grow(search.observation, search.pursuit, fit))
    return search.finder.model.setting.background


def under_background(finder: PathFinder, background: Complex | None) -> PathFinder:
    """`finder` with a `changing_background`, weighed as its calibration weighs the slots."""
    if background is None:
        return finder
    weighed = np.linalg.qr(background * finder.model.setting.slot_weights)[0]
    return finder.under(ChangingModel(finder.model, weighed.astype(complex)))


def observe(model: SignalModel, capture: KnownCapture) -> Observation:
    """`Receiver.observe`, less the background of `model`."""
    observation = model.receiver.observe(capture.snapshots)
    if not isinstance(model, ChangingModel):
        return observation
    return observation.with_samples(model.filtered(observation.samples))


def received(model: SignalModel, capture: KnownCapture, observation: Observation) -> Complex:
    """`Receiver.by_antenna`, likewise."""
    values = model.receiver.by_antenna(capture.snapshots, observation)
    if not isinstance(model, ChangingModel):
        return values
    return model.filtered(values.reshape(len(values), -1)).reshape(values.shape)
