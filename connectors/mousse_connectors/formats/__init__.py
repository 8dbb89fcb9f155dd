"""Message formats. Each is one file, and `decoder.py` chooses among them.

A format that wraps records in JSON has `unwrap(document)`, which gives its records, or None for a
document that is not its own, and `MARK`, a key under which its documents hold an object. List it in
`decoder.ENVELOPES`, and its name in the setting `input.format`. A format with a syntax of its own
has `parse(message)`, called from `Decoder`. Either raises `Refused` for a bad message.
"""
