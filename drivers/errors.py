"""What a bench raises."""


class BenchError(Exception):
    """A bench could not do what was asked; the message gives the cause and the remedy."""
