"""From the checks' scores to an alarm. The rules are plain NumPy in the core, and are not here."""
