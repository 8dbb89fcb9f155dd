"""Drills: what the default must report, how it must word that, and what it must leave alone.

A drill draws a whole case from one generator: its width, age, noise and units. The tests run each
on fixed seeds, and `python -m tests.core.drills` prints the shares on any others.
"""
