"""What the testbed raises. The command line prints the message and exits with `exit_status`."""


class TestbedError(Exception):
    """The run or a check failed; the message gives the cause and the remedy."""

    __test__ = False  # pytest would otherwise collect it from users' test modules
    exit_status = 1


class InputError(TestbedError):
    """Bad usage, or a config or file that cannot be used."""

    exit_status = 2
