"""The estimator's one exception."""


class EstimatorError(ValueError):
    """A layout, frame, option or array that cannot be used; the message gives the remedy."""
