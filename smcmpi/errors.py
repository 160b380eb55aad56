"""The failures a user is told about in one message, each with its exit code."""


class SmcmpiError(Exception):
    """A failure whose message says what happened and what to do."""

    exit_code = 1


class InputError(SmcmpiError):
    """A bad config, table or usage."""

    exit_code = 2


class ImpossibleDataError(SmcmpiError):
    """No particle can explain the data."""

    exit_code = 3


class Stopped(SmcmpiError):
    """The job stopped at a checkpoint, and the same call continues it."""

    exit_code = 75
