"""MOUSSE change-point detection as Bytewax operators and as the `mousse` command."""
