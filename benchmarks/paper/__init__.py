"""Every experiment of the paper, seeded, as tables and figures."""
