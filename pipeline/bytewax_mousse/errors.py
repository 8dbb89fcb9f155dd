"""Failures that the `mousse` command reports in one line, without a traceback.

A message says what was wrong, where, and what to do. It never holds a secret.
"""


class UsageError(Exception):
    """Bad usage, settings or file: trying again unchanged cannot help. Exit status 2."""


class RunError(Exception):
    """A failure while running, such as a lost broker or a full disk. Exit status 1."""
