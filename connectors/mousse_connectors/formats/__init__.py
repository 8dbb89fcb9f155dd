"""Message formats. Each is one file, and `decoder.py` chooses among them.

A format that wraps records in JSON has `unwrap(document)`, which gives its records or points, or
None for a document that is not its own. It also has `MARKS`, the paths that identify its documents.
List it in `envelopes.py`, and its name in the setting `input.format`. A format with a syntax of its
own has `parse(message)`, called from `Decoder`. Either raises `Refused` for a bad message.

A bulk reader, such as `json_bulk.py`, reads a whole batch far faster. It must give the same records
as reading the messages one by one.
"""
