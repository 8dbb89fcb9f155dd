"""The Bytewax graph: its steps, and the placement, pacing and repartitioning of their work."""
