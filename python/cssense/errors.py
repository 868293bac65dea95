"""The exceptions that cssense raises. Each message names a cause and a cure."""


class CssenseError(Exception):
    """Base of every error that is meant for the user."""


class InputError(CssenseError, ValueError):
    """A file, argument or request is at fault. The command line exits with status 2."""


class EarlyEndError(InputError):
    """A stream has ended before anything could be measured."""


class RunError(CssenseError, RuntimeError):
    """Something failed while running. The command line exits with status 1."""
