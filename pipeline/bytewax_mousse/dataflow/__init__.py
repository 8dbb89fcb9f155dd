"""The Bytewax graph: its steps, the placement and repartitioning of their work, and its end."""
