"""InfluxDB line protocol, which is Telegraf's default: `name,tag=a field=1i 1700000000`."""

import re

from mousse_connectors.formats.record import SPARE_FIELDS, Record, Refused, metric

_NAME = r"(?:[^\\ ,=\n]++|\\.)++"
_WORD = r"(?:[^\\ ,\n]++|\\.)++"
_VALUE = r'"(?:[^"\\]++|\\[\s\S])*+"|[^ ,"\r\n]++'
_TAG = re.compile(rf",({_NAME})=({_WORD})")
_FIELD = re.compile(rf"[ ,]++({_NAME})=({_VALUE})")
_LINE = re.compile(
    rf"({_WORD})((?:,{_NAME}={_WORD})*+)( ++{_NAME}=(?:{_VALUE})(?:,{_NAME}=(?:{_VALUE}))*+)"
    r"(?: ++(-?[0-9]{1,19}))?[ \t\r]*+(?:\n|\Z)"
)
_BLANKS_AND_COMMENTS = re.compile(r"(?:[\s\ufeff]++|#[^\n]*+)*+")
_ESCAPE = re.compile(r'\\([ ,="\\])')
_TRUTH = dict.fromkeys(("t", "T", "true", "True", "TRUE"), True)
_TRUTH |= dict.fromkeys(("f", "F", "false", "False", "FALSE"), False)


def parse(message: bytes, max_features: int) -> list[Record]:
    """A record for each line. One bad line refuses the message."""
    if message.count(b"=") > 10 * (max_features + SPARE_FIELDS):
        raise Refused.too_wide(max_features)
    try:
        text = message.decode()
    except UnicodeError as error:
        raise Refused("not UTF-8", error) from None
    records = []
    position = _skip(text, 0)
    while position < len(text):
        line = _LINE.match(text, position)
        if not line:
            raise Refused("not line protocol", f"cannot read {text[position : position + 60]!r}")
        name = _unescape(line[1])
        tags = {_unescape(key): _unescape(value) for key, value in _TAG.findall(line[2])}
        fields = {_unescape(key): _value(value) for key, value in _FIELD.findall(line[3])}
        records.append(metric(name, tags, {name: fields}, int(line[4]) if line[4] else None))
        position = _skip(text, line.end())
    return records


def _skip(text: str, position: int) -> int:
    skipped = _BLANKS_AND_COMMENTS.match(text, position)
    return skipped.end() if skipped else position


def _unescape(text: str) -> str:
    return _ESCAPE.sub(r"\1", text) if "\\" in text else text


def _value(text: str) -> str | float:
    if text[0] == '"':
        return _unescape(text[1:-1])
    if text in _TRUTH:
        return _TRUTH[text]
    try:
        return int(text[:-1]) if text[-1] in "iu" else float(text)
    except ValueError:
        raise Refused("not line protocol", f"{text!r:.60} is not a field's value") from None
