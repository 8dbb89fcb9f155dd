"""The pure function of one partition's log: `read`, `assemble`, `detect` and `emit`, in order."""
