"""The columns of users' tables: their names, their synonyms and their quantities.

`testbed.text.tables` matches headings against these and converts the cells. The columns of
`ris.element_states` are declared in `testbed.config.states`, since the config reads them itself.
"""

from functools import partial

from testbed.text.tables import units
from testbed.text.tables.columns import Column
from testbed.text.tables.units import ANGLE, DEGREE, LENGTH, MAGNITUDE, RADIAN

# Where the MS is, and how it is turned: surveys, truth and motion capture.
_PLACE = "position|pos|coordinate|coord|location|true|truth|gt|ground|ms|ue|orientation|angle"
_place = partial(Column, before=_PLACE, after=_PLACE, glued=True)
X, Y, HEIGHT = (_place(name, quantity=LENGTH) for name in ("x", "y", "height"))
Z = _place("z", "z|height", LENGTH)
ALPHA = _place("alpha", "alpha|\u03b1", ANGLE)
BETA = _place("beta", "beta|\u03b2", ANGLE)
POSE = X, Y, Z, ALPHA, BETA
PLACE = HEIGHT, *POSE  # a height stands for z only where there is none

# The same, as seen from the surface.
_BEARING = "true|truth|gt|ms|ue|position|pos|turntable"
_bearing = partial(Column, before=_BEARING, after=f"{_BEARING}|angle")
AZIMUTH = _bearing("azimuth", "az|azi|azim|azimuth|angle", ANGLE)
ELEVATION = _bearing("elevation", "el|elev|elevation", ANGLE)
DISTANCE = _bearing("distance", "distance|dist|range|radius|r|d", LENGTH)
BEARING = AZIMUTH, ELEVATION, DISTANCE

# Motion capture.
_CLOCK = "unix|epoch|utc|local"
TIME = Column(
    "time", "t|time|time_?stamp|date_?time", units.TIME, before=f"{_CLOCK}|elapsed", after=_CLOCK
)
DATE, FRAME = Column("date"), Column("frame", after="no|nr|number|index")
# In a table with a line for each body at each time.
BODY = Column(
    "body",
    "(rigid_?)?body|object|marker|subject|segment|tracker|tag|child_frame",
    after="name|id|label",
    glued=True,
)
TRACKED = Column("tracked", "tracked|valid|visible", before="is|tracking", glued=True)
QUATERNION = tuple(
    Column(f"q{part}", f"(q|quat|quaternion|rot|rotation|orientation)_?{part}") for part in "xyzw"
)

# What a line belongs to, or says beside its values.
_NAMING = "file(_?name)?|folder|dir(ectory)?|path|sweep|name|label"
_COUNTING = "slot|profile|pattern|capture|point|index|idx|id|no|nr|number|n|unnamed_0"
_LABEL = f"({_NAMING}|{_COUNTING})s?"
LABEL = Column("label", _LABEL, before=_LABEL)
_REMARK = "note|comment|remark|date|time|timestamp|operator"
REMARK = Column("remark", f"(.*_)?({_REMARK})s?(_.*)?")
DESCRIPTION = Column("description", "(.*_)?descriptions?(_.*)?")  # a remark, or a profile's name
TOTAL = Column("total", "(grand_)?totals?|sum|mean|average")
SUMMARY = Column("summary", f"{TOTAL.synonyms}|avg|median|std|min|max|best(_.*)?")

# Sweeps. The words of a trace's heading each name one of `TRACE_PARTS`; of several, the first
# listed counts, so that "Mag (dB)" is in dB.
FREQUENCY = Column(
    "frequency", "(data_)?(f|freq(s|uency|uencies|uenz)?|stimulus)", units.FREQUENCY, glued=True
)
TRACE_PARTS = (
    Column("rad", RADIAN.spelling),
    Column("deg", DEGREE.spelling),
    Column("phase", "phase|phas|ang|angle|arg"),
    Column("db", "db|dbm|log|logmag|mlog"),
    Column("re", "re|real"),
    Column("im", "im|imag|imaginary"),
    Column("lin", "lin|linear|linmag|mlin|abs"),
    Column("mag", "mag"),
    Column("magnitude", "magnitude|amplitude|amp|ampl"),
)

# Tables of received power.
_POWER = "(power|pwr|rss|rssi|rsrp|level|prx|rxpower|s21)"
POWER = Column(
    "power",
    f"{_POWER}[a-z]*",
    units.POWER,
    loose=True,
    # First or last, since "power w/ RIS" is not in watts. A repeat's number may follow.
    unit_place=rf"(^|_){_POWER}?{{0}}(_\d+)?$|^{{0}}_",
)
# These are powers too, but not the one that was received under a profile.
OTHER_POWER = Column(
    "other power",
    "(.*_)?(tx|ptx|transmit|transmitted|source|generator|noise|floor|ref|reference|gain"
    "|attenuation|loss|std|snr|min|max)(_.*)?",
)
_numbered = partial(Column, after="id|idx|index|no|nr|num|number|name|label", glued=True)
PROFILE = _numbered(
    "profile",
    "(profile|pattern|config(uration)?|cfg|codeword|codebook|code|beam|slot|state|mask)s?",
    before="ris|irs|surface",
)
WORD = Column("word", "hex|word|bits", before="ris|profile|pattern|hex|code|control")
# The angle that a beam was steered to labels its profile, and is no truth.
STEERING = Column("steering", "(beam|steer(ing|ed)?)_(angle|az|azimuth)", (DEGREE,))
POSITION = _numbered(
    "position", "(position|pos|point|location|loc|place|spot)s?", before="rx|tx|ms|ue"
)
CAPTURE = _numbered("capture", "capture|run|trial|pass|round|sweep")
ANTENNA = _numbered("antenna", "antenna|ant", before="bs|rx")
_REPEAT = "repeat|repetition|rep|sample|reading"
REPEAT = _numbered("repeat", f"{_REPEAT}|iteration")
# One of several columns that each hold a reading of the same thing.
REPEATED = Column("repeated", rf"(.*_)?({_REPEAT})_?\d+(_.*)?")
# Among columns of readings, these are something else.
NO_READINGS = POSITION, CAPTURE, REPEAT, ANTENNA, FREQUENCY, LABEL, REMARK, SUMMARY

# Profiles. The names of `PROFILE_UNITS` are those of --profile-unit.
PROFILE_UNITS = (
    Column("degrees", f"(phase|phi|angle)?{DEGREE.spelling}", loose=True),
    Column("radians", f"(phase|phi|angle)?{RADIAN.spelling}", loose=True),
    Column("states", "states?", loose=True),
    Column("dB", "(mag|gain)?db", loose=True),
)
ELEMENT = Column("row"), Column("column", "column|col")
REAL = Column("the real part", "(.*_)?(re|real)(_part)?")
IMAGINARY = Column("the imaginary part", "(.*_)?(im|imag|imaginary)(_part)?")
GAIN = Column(
    "the magnitude",
    "^(.*_)?(mag(nitude)?|amp(litude)?|gain|loss|abs|db)(_.*|db)?$",
    MAGNITUDE,
    loose=True,
    unit_place="(?<![a-z])(mag|gain)?{0}(?![a-z])",
)
PHASE = Column(
    "the phase", f"(.*_)?(phase|phi|arg)(_.*|deg|rad)?|(angle_)?{units.spellings(ANGLE)}"
)
STATE = Column("the state", "(.*_)?states?(_.*)?")
ELEMENT_VALUE = REAL, IMAGINARY, GAIN, PHASE, STATE

# Traced paths, with a row for each. A vector has a column for each of x, y and z.
LINK, BOUNCES = Column("link"), Column("bounces")
PATH_NUMBERS = (
    Column("carrier_hz", "carrier", units.FREQUENCY),
    Column("gain_real", "gain_re(al)?"),
    Column("gain_imag", "gain_im(ag)?"),
    Column("delay_s", "delay", units.TIME),
)
PATH_VECTORS = {
    **{
        name: tuple(Column(f"{name}_{axis}_m", f"{name}_{axis}", LENGTH) for axis in "xyz")
        for name in ("from", "to")
    },
    **{
        name: tuple(Column(f"{name}_{axis}") for axis in "xyz") for name in ("departure", "arrival")
    },
}
