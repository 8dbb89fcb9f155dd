"""Message formats. Each is one file, and `decoder.py` chooses among them.

A format that wraps records in JSON has `unwrap(document)`, which gives its records, or None for a
document that is not its own; list it in `decoder.ENVELOPES`. A format with a syntax of its own has
`parse(message)`. Either raises `Refused` for a bad message.
"""
