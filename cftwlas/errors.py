"""The one error that users are meant to see."""


class InputError(ValueError):
    """A file or a setting is wrong. The text says what, where, and what to do."""
