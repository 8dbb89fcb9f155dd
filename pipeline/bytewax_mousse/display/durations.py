"""Spans of time in words."""


def duration(milliseconds: float) -> str:
    """In two units where one would be too coarse.

    >>> duration(80_000), duration(150 * 60_000), duration(72 * 3_600_000)
    ('80 s', '2 h 30 min', '3 d')
    """
    if milliseconds < 1000:
        return f"{milliseconds:.0f} ms"
    if (seconds := round(milliseconds / 1000)) < 120:
        return f"{seconds} s"
    if (minutes := round(seconds / 60)) < 120:
        return f"{minutes} min"
    if minutes < 48 * 60:
        return _both(*divmod(minutes, 60), "h", "min")
    return _both(*divmod(round(minutes / 60), 24), "d", "h")


def _both(large: int, small: int, large_unit: str, small_unit: str) -> str:
    return f"{large:,} {large_unit}" + f" {small} {small_unit}" * bool(small)
