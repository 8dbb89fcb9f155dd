"""The kinds of failure that the connectors explain to the user."""


class InputError(ValueError):
    """A file or setting cannot be used as it is. The message names the place and the fix."""


class TransportError(Exception):
    """Bytes could not be moved: a broker, a registry or a disk failed."""


class DeniedError(TransportError):
    """The cluster has refused, and waiting will not change that."""
