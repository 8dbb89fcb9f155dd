"""The pure function of one partition's log.

Its stages are `read`, `assemble`, `detect`, `incidents` and `emit`, in that order.
"""
