"""The one error that stands for a mistake in the user's files or options."""


class InputError(ValueError):
    """Bad input. The message names the file, the row and the cause; the command line exits with status 2."""
