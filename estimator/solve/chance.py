"""What counts as chance. Every test of a fix takes its threshold from these two numbers."""

import math
from statistics import NormalDist

# How often a sound capture may fail one test. A fix meets about ten, so a run of 10,000 captures
# sees one false doubt.
FALSE_DOUBT_RATE = 1e-5
# Another explanation is a rival unless it is this many times less likely than the best.
RIVAL_ODDS = 1000.0


def sigmas_for(rate: float) -> float:
    """The value that a standard normal variable exceeds with the probability `rate`."""
    return -NormalDist().inv_cdf(rate)


# 4.3 standard deviations, and 6.9 nats.
RARE_SIGMAS = sigmas_for(FALSE_DOUBT_RATE)
RIVAL_NATS = math.log(RIVAL_ODDS)


def gamma_quantile(shape: float, sigmas: float) -> float:
    """A quantile of the mean of `shape` unit exponentials (Wilson and Hilferty).

    That is the measured over the true power of so many complex Gaussian samples.

    Args:
        sigmas: the same quantile of a standard normal variable; 0 gives the median.
    """
    return max(1 - 1 / (9 * shape) + sigmas / (3 * math.sqrt(shape)), 0.0) ** 3


def rare_chi_square(freedom: float) -> float:
    """The chi-square that chance exceeds at `FALSE_DOUBT_RATE`."""
    return freedom * gamma_quantile(freedom / 2, RARE_SIGMAS)
