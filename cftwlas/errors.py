"""The one error that users are meant to see, and how messages list names."""


class InputError(ValueError):
    """A file or a setting is wrong. The text says what, where, and what to do."""


def listed(names: list[str], most: int = 16) -> str:
    shown = ", ".join(f"'{name}'" for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"
