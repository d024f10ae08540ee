"""Errors that are shown to the user as one message, without a traceback."""


class InputError(ValueError):
    """Bad usage, config or data (exit status 2). The message names the place, the cause and the fix."""


class RunError(RuntimeError):
    """A failure at run time (exit status 1), such as a port that is taken."""
