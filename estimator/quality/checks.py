"""What makes a position doubtful. A fix with any of these doubts is "suspect".

The status is about the position. Misfit is a doubt only where it could have moved the position
further than the widened deviations say. `robust` adds doubts for rivals and stray paths, and
`result` one for a deviation that is large beside the distance.

An error that looks like another position leaves no residual. A cable's delay, the elements' group
delay, a turned surface, or a reflection in the feed's own beam and delay cell gives a fix that is
"ok" and wrong until the bench is calibrated.
"""

from estimator.factors.coherent import Fit
from estimator.factors.misfit import Residual
from estimator.factors.pose import PoseFit
from estimator.model.rays import U, V
from estimator.model.response import Calibration
from estimator.model.signal import SignalModel
from estimator.search.spurious import scattered_share

# A residual under this many times the noise widens the deviations by at most 1.6, and is no doubt.
_MOST_MISFIT_OVER_NOISE = 2.5
# In ray-traced rooms the paths too weak to fit leave up to about 1% of the direct path unexplained,
# and the widened deviations cover what that does. A miswired surface leaves far more.
_HARMLESS_SHARE = 0.02
# The paper's chain fits no reflection and tries no other lobe, so there -40 dB is a doubt.
_HARMLESS_SHARE_AS_PRINTED = 1e-4
# A new place may show this many times the misfit of the worst point of a survey. Set by judgement,
# not derived.
_TIMES_USUAL_MISFIT = 2.0
# Half the rows mirrored put as much energy elsewhere as in the direct path; dead elements, little.
# This share of the direct path's energy lies between the two.
_MOST_SCATTERED_SHARE = 0.15
# With fewer real equations to spare, lobes tie too often for the exact model to try them all. Set
# by judgement, not derived.
_LEAST_SPARE_EQUATIONS = 3


def fits_badly(model: SignalModel, fit: Fit, residual: Residual, direct: int) -> bool:
    """Whether so much is unexplained at the direct path's delay or angles that the path may be on
    a wrong lobe, or drawn further aside than its widened deviations say.
    """
    usual = model.setting.calibration.unexplained
    tolerated = max(min(_TIMES_USUAL_MISFIT * usual, (1 + usual) / 2), _HARMLESS_SHARE)
    if model.options.method == "paper":
        tolerated = _HARMLESS_SHARE_AS_PRINTED
    times_noise = residual.level_at(direct).power / residual.noise_power
    return times_noise > _MOST_MISFIT_OVER_NOISE and residual.unexplained(fit, direct) > tolerated


def _remedy(model: SignalModel) -> str:
    """What a real bench mostly needs, as far as it is not in use."""
    options = model.options
    if options.method == "paper":
        return ""
    unused = {
        'wavefront = "spherical"': options.wavefront == "plane",
        'background = "static"': options.background == "none",
        "a calibration": model.setting.calibration == Calibration(),
    }
    names = [name for name, applies in unused.items() if applies]
    return f" The bench may need {' or '.join(names)}." if names else ""


def fit_doubts(
    model: SignalModel, fit: Fit, residual: Residual, direct: int, root: PoseFit
) -> list[str]:
    """Sentences on misfit at the direct path, and on paths that no one geometry explains.

    Args:
        root: the best pose.
    """
    doubts = []
    profiles = len(model.profiles) - (model.setting.background is not None)
    spare = 2 * (profiles - 1) - int(model.observable[[U, V]].sum())
    if model.setting.spherical and spare < _LEAST_SPARE_EQUATIONS:
        doubts.append("With so few profiles, other directions may fit as well.")
    if fits_badly(model, fit, residual, direct):
        times = residual.level_at(direct).power / residual.noise_power
        percent = 100 * residual.unexplained(fit, direct)
        doubts.append(
            f"The model fits badly: {percent:.{int(percent < 10)}f}% of the signal around the "
            f"direct path is unexplained, which is {times:.3g} times the noise.{_remedy(model)}"
        )
    elif (
        share := scattered_share(model, fit.rays, fit.energies(), direct)
    ) > _MOST_SCATTERED_SHARE:
        doubts.append(
            f"{share:.0%} as much as the direct path arrives from elsewhere without a detour, so "
            "the surface may not apply these profiles. Check its wiring."
        )
    if not root.consistent():
        doubts.append(
            f"No one geometry explains the paths: chi-square is {root.chi_square:.3g} "
            f"for {root.freedom} degree{'s' * (root.freedom != 1)} of freedom."
        )
    return doubts
