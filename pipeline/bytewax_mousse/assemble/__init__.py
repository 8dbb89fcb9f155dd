"""From decoded records to observations, in the order that a record travels:

    mapping    which fields are the entity, the time, the tags and the features
    roster     an entity's slot, the partition's clock, and who is idle, silent or evicted
    assembler  samples and events -> one observation: buckets, tallies, counters
    features   an observation's values -> the columns of its entity's detector

Plain records skip the assembler, and stay in columns throughout. `processor.py` drives the four.
"""
