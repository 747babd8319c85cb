"""Faults that the user can mend. The command line shows these without a traceback."""


class PostlensError(Exception):
    """Bad input, or a computation that cannot give a trustworthy number."""


class PostlensWarning(UserWarning):
    """A result stands, but needs care."""
