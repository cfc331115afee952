"""The one least-squares solver. It knows no radio.

A `Block` is a named group of unknowns. A `Factor` is one term of the cost: a measurement or a
prior, as a function of some blocks. A `Problem` adds factors up, and gives the values of least
cost with their covariance. A fix, a bound and a survey differ in their factors, and in which
blocks are held fixed.
"""

from estimator.solve.factor import (
    Block,
    Factor,
    Linear,
    Linearised,
    Loss,
    Prior,
    ResidualFactor,
    Student,
)
from estimator.solve.problem import Estimate, Problem

__all__ = [
    "Block",
    "Estimate",
    "Factor",
    "Linear",
    "Linearised",
    "Loss",
    "Prior",
    "Problem",
    "ResidualFactor",
    "Student",
]
