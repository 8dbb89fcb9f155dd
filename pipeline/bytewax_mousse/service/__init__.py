"""`mousse run`: the life of a process, and of a cluster."""
