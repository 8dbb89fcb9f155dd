"""Message formats. Each is one file, and `decoder.py` chooses among them.

A format that wraps records in JSON has `unwrap(document)`, which gives its records or points, or
None for a document that is not its own, and `MARKS`, the paths that give its documents away. List
it in `envelopes.py`, and its name in the setting `input.format`. A format with a syntax of its own
has `parse(message)`, called from `Decoder`. Either raises `Refused` for a bad message.

A bulk reader, such as `shape.py`, reads a whole batch far faster, but only ever what those would.
"""
