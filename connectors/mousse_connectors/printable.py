"""Users' text, made fit for one line of a terminal or a log."""


def safe(text: object, limit: int | None = None) -> str:
    r"""One line of at most `limit` characters that cannot drive a terminal.

    >>> safe("leaf\x1b[2J7")
    'leaf\\x1b[2J7'
    """
    line = text.decode(errors="backslashreplace") if isinstance(text, bytes) else str(text)
    if not line.isprintable():
        line = "".join(char if char.isprintable() else ascii(char)[1:-1] for char in line)
    return line if limit is None or len(line) <= limit else line[: limit - 1] + "…"
