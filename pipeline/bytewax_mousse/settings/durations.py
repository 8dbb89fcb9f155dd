"""Durations outside the table [input], which are written as its own are."""

from bytewax_mousse.settings.input import InputSettings


def duration(name: str, text: str | None) -> int:
    """In nanoseconds, and 0 for None. A `ValueError` calls it by `name`."""
    try:
        return InputSettings(bucket="1s", lateness=text).span("lateness") or 0
    except ValueError:
        raise ValueError(f"{name} is {text!r}, not a duration like 90s, 15m, 2h or 1d") from None
