"""What a bench raises."""


class BenchError(Exception):
    """A bench could not do what was asked; the message gives the cause and the remedy."""


class LinkError(BenchError):
    """A timeout, a dropped link, or a stale or partial reply. Reconnecting may cure it."""
