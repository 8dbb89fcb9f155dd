"""Files of messages: one to a line, or JSON spread over lines. The formats decode them later."""

import codecs
import json
import re
import unicodedata
from collections.abc import Iterable, Iterator
from itertools import islice

from mousse_connectors.errors import InputError
from mousse_connectors.files.text import MAX_LINE_BYTES, line_blocks

_NOT_DATA = (b"#", b"//", b"```")
_PREAMBLE = re.compile(rb"(?:\s+|(?:#|//|```)[^\r\n]*)*+")
_BETWEEN_VALUES = re.compile(r"(?:[\s,]+|(?://|```)[^\r\n]*[\r\n])*+")
_INFLUX_LINE = re.compile(rb'(?![{["])(?:[^\s\\]|\\.)++ (?:[^\s=,\\]|\\.)++=[-+.\d"tTfF]')
_INFLUX_NAME = rb"(?:[^\s=,\\]|\\.)++"
_INFLUX_POINT = re.compile(  # As far as its first field. Unlike a table's row, it has only tags.
    rb'\s*+(?![{["])(?:[^\s,\\]|\\.)++(?:,%b=(?:[^\s,\\]|\\.)++)*+ ++%b=[-+.\d"tTfF]'
    % (_INFLUX_NAME, _INFLUX_NAME)
)
_JSON_LINE = re.compile(rb'[\s,]*+(?:[\[\]{}]|"[^"]*+"\s*+:)')
_LINES_TO_TRY = 5
_LINES_TO_CONFIRM = 200  # A point may span lines, if it holds a string.
_BATCH_LINES, _MOST_BLOCKS = 24_000, 6  # Enough to hide what a batch costs, whatever its length.


def sniff_messages(head: bytes) -> str | None:
    """Returns "lines" or "json" if UTF-8 text starts as a file of messages does, else None.

    A table's title or header may hold any text, such as `up{job="api", code="500"}`. So a first
    line that only resembles a message does not decide: the lines below it must agree.
    """
    filled = (line for line in _opening(head).splitlines() if line.strip())
    lines = list(islice(filled, _LINES_TO_CONFIRM))
    if not lines:
        return None
    if _INFLUX_LINE.match(lines[0]) and _goes_on_as_line_protocol(lines):
        return "lines"
    lines = lines[:_LINES_TO_TRY]
    if re.fullmatch(rb"\s*[\[{]\s*\{?\s*", lines[0]):
        return "json"
    # A damaged first line must not hide the whole lines that follow it.
    if any(line.startswith(b"{") and _is_json(line) for line in lines):
        return "json" if lines[0].startswith(b"[") and not _is_json(lines[0]) else "lines"
    if lines[0].startswith(b"[") and len(lines) > 1 and _is_json(lines[0]):
        return "lines"
    is_like_json = re.match(rb'\{\s*"|\[\s*[-\d{\[\]]', lines[0])
    return "json" if is_like_json and not _goes_on_as_table(lines) else None


def _goes_on_as_line_protocol(lines: list[bytes]) -> bool:
    if any(map(_INFLUX_POINT.match, lines[1:])):
        return True
    has_open_string = lines[0].replace(b'\\"', b"").count(b'"') % 2 == 1
    return bool(_INFLUX_POINT.match(lines[0])) and (len(lines) == 1 or has_open_string)


def _goes_on_as_table(lines: list[bytes]) -> bool:
    """Whether the first line cannot be the start of JSON, and no later one opens as JSON does."""
    first = lines[0].decode(errors="replace").rstrip()
    try:
        json.loads(first)
    except json.JSONDecodeError as error:
        is_broken = error.pos < len(first)
        return is_broken and len(lines) > 1 and not any(map(_JSON_LINE.match, lines[1:]))
    except (ValueError, RecursionError):
        pass
    return False


def _opening(head: bytes) -> bytes:
    preamble = _PREAMBLE.match(head)
    return head[preamble.end() if preamble else 0 :]


def _is_json(line: bytes) -> bool:
    try:
        json.loads(line.decode(errors="replace"))
    except (ValueError, RecursionError):
        return False
    return True


def read_lines(chunks: Iterable[bytes]) -> Iterator[list[bytes]]:
    """Every line but for blank ones and comments. A bad one is left for its format to reject."""
    blocks = (_lines(block.data) for block in line_blocks(chunks))
    yield from islice(blocks, 1)  # The opening is looked at closely, so is kept short.
    for lines in blocks:
        for _ in range(_MOST_BLOCKS - 1):
            lines += next(blocks, []) if len(lines) < _BATCH_LINES else []
        yield lines


def _lines(data: bytes) -> list[bytes]:
    lines = data.split(b"\n")[:-1]
    # Blanks and the marks of a comment sort before any digit, letter or bracket.
    if data.isascii() and min(lines) >= b"0" and b"`" not in data:
        return lines
    # A byte-order mark opens each part of files that were joined end to end.
    bare = (line.removeprefix(codecs.BOM_UTF8).lstrip() for line in lines)
    return [_composed(line) for line in bare if line and not _is_comment(line)]


def _is_comment(line: bytes) -> bool:
    """Whether a line is a comment. In line protocol, a measurement may also start with `//`."""
    return line.startswith(_NOT_DATA) and not (
        re.match(rb"//\S", line) and _INFLUX_LINE.match(line)
    )


def read_json(chunks: Iterable[bytes]) -> Iterator[list[bytes]]:
    """The text of each JSON value, and of each item of an outermost array, however long it is."""
    splitter = _JsonSplitter()
    decoder = codecs.getincrementaldecoder("utf-8")("surrogateescape")
    for chunk in chunks:
        yield list(splitter.feed(decoder.decode(chunk), last=False))
    yield list(splitter.feed(decoder.decode(b"", final=True) + "\n", last=True))


def _composed(message: bytes) -> bytes:
    """Normalise a message to NFC, so that an accented letter is one character.

    A message with escapes is left alone, because an accent might combine with an escape's letter.
    """
    if message.isascii() or b"\\" in message:
        return message
    text = message.decode(errors="surrogateescape")
    return unicodedata.normalize("NFC", text).encode(errors="surrogateescape")


class _JsonSplitter:
    def __init__(self) -> None:
        self._decoder = json.JSONDecoder(parse_int=str, parse_float=str)  # Only the extent matters.
        self._rest = ""
        self._line = 1
        self._in_array = False
        self._retry_at = 0

    def feed(self, text: str, last: bool) -> Iterator[bytes]:
        text = self._rest = self._rest + text
        if len(text) < self._retry_at and not last:
            return
        position = 0
        while True:
            gap = _BETWEEN_VALUES.match(text, position)
            position = gap.end() if gap else position
            if text.startswith("]" if self._in_array else "[", position):
                self._in_array = not self._in_array
                position += 1
            elif position < len(text) and (end := self._end_of_value(text, position, last)):
                yield _composed(text[position:end].encode(errors="surrogateescape"))
                position = end
            else:
                break
        self._line += text.count("\n", 0, position)
        self._rest = text[position:]
        # Trying a long value again only at twice the length keeps the work linear.
        self._retry_at = min(2 * len(self._rest), MAX_LINE_BYTES + 1)
        if last and self._in_array:
            raise InputError(f"is cut short: its JSON array is still open at line {self._line - 1}")

    def _end_of_value(self, text: str, start: int, last: bool) -> int | None:
        """Where the value at `start` ends, or None if more text may yet complete it."""
        try:
            end = self._decoder.raw_decode(text, start)[1]
        except RecursionError:
            at, problem = start, "it is nested too deeply"
        except json.JSONDecodeError as error:
            at, problem = error.pos, error.msg.removesuffix(" at").lower()
            # No token spans lines, so an error above the last line is final.
            if not last and text.find("\n", at) < 0:
                if len(text) - start <= MAX_LINE_BYTES:
                    return None
                at, problem = start, f"a record is over the limit of {MAX_LINE_BYTES >> 20} MiB"
        else:
            open_number = text[start] not in '{["' and re.fullmatch(
                r"[-+.eE]*", text[end : end + 3]
            )
            return None if open_number else end
        line = self._line + text.count("\n", 0, at)
        raise InputError(
            f"line {line} is not JSON ({problem}) near {text[at : at + 30]!r}. "
            "If the file has one message to a line, give --type lines"
        )
