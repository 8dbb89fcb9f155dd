"""The seasonal forecast."""
