"""The words for a calibration that is not recommended."""

from testbed.store.calibration.model import Reference

NO_HELP = "it does not help at the surveyed points, whose errors stay far over the bound"


def not_recommended(name: str, reference: Reference) -> str:
    """For whoever has just made it: the verdict, and a line for each likely cause."""
    verdict = f"{name} was written, but is not recommended: {NO_HELP}. The likely causes:"
    return "\n  ".join([verdict, *reference.causes])


def used_anyway(name: str, reference: Reference) -> str:
    """For whoever uses it."""
    likeliest = f" {reference.causes[0]}" if reference.causes else ""
    return f"{name} is not recommended: {NO_HELP}.{likeliest} Going on with it."
