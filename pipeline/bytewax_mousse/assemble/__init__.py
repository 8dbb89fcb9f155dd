"""From decoded records to observations, in the order that a record travels:

    mapping    by a `plan` of the fields, a record's entity, time, tags and features
    roster     an entity's slot, the partition's `clock`, and who is idle, silent or evicted
    assembler  an entity's `samples` -> one observation, by way of its `series` and `counters`
    features   an observation's values -> the columns of its entity's detector

`watch`, `rising` and `advice` only look on, and `rekey` serves the repartition step.
Plain records skip the assembler, and stay in columns throughout. `processor.py` drives the four.
"""
