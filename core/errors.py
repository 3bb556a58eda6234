"""The error that every package raises for input it refuses."""


class InputError(ValueError):
    """An argument, setting or file was refused. The message names the cause, for a user."""
