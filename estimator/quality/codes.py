"""The doubts' codes.

Each of a fix's `doubts` has one of these codes. A code never changes its meaning, and later
releases may add more. A fix with a position and a doubt is `suspect`.
"""

from enum import StrEnum, auto

from estimator.fix import Doubt


class Code(StrEnum):
    """The kinds of doubt. A code is its name in lower case, and its docstring is the manual's."""

    NO_SIGNAL = auto()
    """No fix: no path, or no direction, stands out from the noise."""
    UNOBSERVABLE = auto()
    """No fix: this frame cannot show a position, as with one frequency or one profile."""
    UNUSABLE_CAPTURE = auto()
    """No fix: the capture holds NaN or only zeros, or its frame does not suit the options."""
    NUMERICAL_FAILURE = auto()
    """No fix: the arithmetic broke down on this capture. The run goes on."""
    FEW_PROFILES = auto()
    """So few profiles differ that other directions may fit as well."""
    MISFIT = auto()
    """Much more than noise is left unexplained around the path that the position rests on."""
    WIRING = auto()
    """Energy arrives from other directions with no detour, as from a miswired surface."""
    UNCALIBRATED_DELAY = auto()
    """The path's delay and its wave's curvature give different distances, as a cable makes them."""
    INCONSISTENT_GEOMETRY = auto()
    """No one geometry gives the paths' delays and angles, or the known height."""
    UNASSOCIATED_PATHS = auto()
    """A strong path fits no single bounce, and was left out."""
    WEAK_PATH = auto()
    """The `paper` method fitted a path that is as weak as a noise peak."""
    RIVAL_GEOMETRY = auto()
    """The same paths fit a second geometry, which is given as the rival."""
    RIVAL_LOBE = auto()
    """Another lobe of the beam or of the delay fits nearly as well, and is given as the rival."""
    RIVAL_DIRECT_PATH = auto()
    """Another path may be the direct one. Its position is given as the rival."""
    RIVAL_IMAGES = auto()
    """The walls' reflections also fit another place, which is given as the rival."""
    FEW_REFLECTIONS = auto()
    """The first path is no direct one, and too few reflections agree on a place."""
    UNRESOLVED_REFLECTIONS = auto()
    """Reflections share the direct path's delay cell and beam, and may have drawn it aside."""
    MULTIPATH = auto()
    """From power alone: reflections are about as strong as the path that gave the direction."""
    FEED_BLOCKED = auto()
    """The way from the surface to the BS is not as surveyed: something stands in it."""
    WEAK_DIRECT_PATH = auto()
    """The first path is far weaker than the survey's direct paths, and may be a reflection."""
    NO_SLOT_TIMES = auto()
    """The channel changed during a capture without slot times, as it does when the MS moves."""
    TOO_FAST = auto()
    """The MS, or something near it, moved faster than the slot rate can follow."""
    RANGE_WRAPS = auto()
    """The room is longer than the unambiguous range, and few reflections confirm the position."""
    LARGE_UNCERTAINTY = auto()
    """The standard deviation exceeds a tenth of the distance, and may not hold."""
    OUTSIDE_ROOM = auto()
    """The position lies beyond the walls of `[room]`."""
    NLOS = auto()
    """The tracker knows the first path as a scatterer's: the direct path is blocked."""
    CLIPPED = auto()
    """The receiver clipped during the capture."""
    RECONNECTED = auto()
    """The bench was reconnected during the capture."""
    RADIO_RESTARTED = auto()
    """The radio restarted, which turns its channels' phases."""
    LARGE_OFFSET = auto()
    """The radios' frequency offset puts a subcarrier near DC."""
    WEAK_REFERENCE = auto()
    """The radio's reference channel was weak."""
    FLAGGED = auto()
    """The bench gave the capture a flag of its own."""
    OWN_ESTIMATOR = auto()
    """A user's estimator failed, gave no position, or doubted its fix without a code."""

    def doubt(self, message: str) -> Doubt:
        """This doubt, with a `message` that says what was seen, the likely cause and the remedy."""
        return Doubt(self.value, message)
