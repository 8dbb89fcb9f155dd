"""`mousse demo`: a `replay` sends a `scenario` to the real `service`, and reads back its output.

The scenarios are `routers`, with its `scorecard`, and `payments`.
"""
