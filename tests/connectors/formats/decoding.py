from mousse_connectors.formats.decoder import Decoder


def decoder(format="auto", **registry):
    limits = {"max_features": 1000, "max_message_bytes": 2**20}
    return Decoder(format=format, records=None, schema_registry=registry, **limits)


def read(decoder, *values):
    """For each message, its records or the code of its refusal."""
    decoded, found = decoder.decode(values), [[] for _ in values]
    for columns, messages in decoded.pieces:
        for row, message in enumerate(messages):
            found[message].append(columns.record(row))
    for message, refusal in decoded.refusals:
        found[message] = refusal.code
    return found
