"""InfluxDB line protocol, which is Telegraf's default: `name,tag=a field=1i 1700000000`."""

import re

from mousse_connectors.formats.record import MEASUREMENT, SPARE_FIELDS, Point, Record, Refused, head

TRUTH = dict.fromkeys(("t", "T", "true", "True", "TRUE"), True)
TRUTH |= dict.fromkeys(("f", "F", "false", "False", "FALSE"), False)

_NAME = r"(?:[^\\ ,=\n]++|\\.)++"
_WORD = r"(?:[^\\ ,\n]++|\\.)++"
_VALUE = r'"(?:[^"\\]++|\\[\s\S])*+"|[^ ,"\r\n]++'
_KEY = re.compile(_NAME)
_TAG = re.compile(rf",({_NAME})=({_WORD})")
_FIELD = re.compile(rf"[ ,]++({_NAME})=({_VALUE})")
_HEAD = re.compile(rf"(?![\s\ufeff])({_WORD})((?:,{_NAME}={_WORD})*+)")
_LINE = re.compile(
    rf"(?P<head>{_HEAD.pattern})(?P<fields> ++{_NAME}=(?:{_VALUE})(?:,{_NAME}=(?:{_VALUE}))*+)"
    r"(?: ++(?P<time>-?[0-9]{1,19}))?[ \t\r]*+(?:\n|\Z)"
)
_BLANKS_AND_COMMENTS = re.compile(r"(?:[\s\ufeff]++|#[^\n]*+)*+")
_ESCAPE, _STRING_ESCAPE = re.compile(r'\\([ ,="\\])'), re.compile(r'\\(["\\])')


def parse(message: bytes, max_features: int) -> list[Point]:
    """A point for each line. One bad line refuses the message."""
    if message.count(b"=") > 10 * (max_features + SPARE_FIELDS):
        raise Refused.too_wide(max_features)
    try:
        text = message.decode()
    except UnicodeError as error:
        raise Refused("not UTF-8", error) from None
    points = []
    position = _skip(text, 0)
    while position < len(text):
        line = _LINE.match(text, position)
        if not line:
            raise _unreadable(text[position : position + 60])
        tags = parse_head(line["head"])
        pairs = _FIELD.findall(line["fields"])
        fields = {_unescape(key): parse_value(value) for key, value in pairs}
        time = int(line["time"]) if line["time"] else None
        points.append(Point(tags, {tags[MEASUREMENT]: fields}, time))
        position = _skip(text, line.end())
    return points


def parse_head(text: str) -> Record:
    """A line's measurement and tags."""
    if not (parts := _HEAD.fullmatch(text)):
        raise _unreadable(text)
    tags = {_unescape(key): _unescape(value) for key, value in _TAG.findall(parts[2])}
    return head(_unescape(parts[1]), tags)


def parse_key(text: str) -> str:
    if not _KEY.fullmatch(text):
        raise _unreadable(text)
    return _unescape(text)


def parse_value(text: str) -> str | float:
    if text[0] == '"':
        return _STRING_ESCAPE.sub(r"\1", text[1:-1])
    if text in TRUTH:
        return TRUTH[text]
    try:
        return int(text[:-1]) if text[-1] in "iu" else float(text)
    except ValueError:
        raise Refused("not line protocol", f"{text!r:.60} is not a field's value") from None


def _unreadable(text: str) -> Refused:
    return Refused("not line protocol", f"cannot read {text[:60]!r}")


def _skip(text: str, position: int) -> int:
    skipped = _BLANKS_AND_COMMENTS.match(text, position)
    return skipped.end() if skipped else position


def _unescape(text: str) -> str:
    return _ESCAPE.sub(r"\1", text) if "\\" in text else text
