"""Errors and warnings whose message is written for the user: the cause, the place, the remedy."""


class HMSError(ValueError):
    """Bad input, options or state. The command line prints it without a traceback."""


class HMSWarning(UserWarning):
    """The stream goes on, but its results may not be what the user wants."""
