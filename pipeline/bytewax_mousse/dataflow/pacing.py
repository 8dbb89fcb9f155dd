"""Keeps the workers' epochs in step.

Bytewax ends a worker's epoch by that worker's own timer, and the worker then spins until the last
one has ended it too. A busy worker notices its timer late, each time, so the gap grows until an
idle worker spends whole epochs waiting and reads one batch in each (bytewax pull request 556).

A timer is only looked at when the source is awake. So a worker that finds itself ahead sleeps
through the end of its next epoch, once, for as long as it was ahead.
"""

_TOLERANCE_SECONDS = 0.5


class Epochs:
    """What the sources of one process share. Times are seconds on one clock."""

    def __init__(self, seconds: float) -> None:
        self.seconds = seconds
        self._saves: list[float] = []

    def saving(self, now: float) -> None:
        """Models are being saved, so every worker of the cluster has ended the epoch."""
        self._saves = [*self._saves[-999:], now]

    def closed_between(self, ended: float, now: float) -> float:
        return next((save for save in self._saves if save >= ended), now)


class Pace:
    """One source partition's view. Tell it of every poll and every end of an epoch."""

    def __init__(self, epochs: Epochs, now: float) -> None:
        self._epochs = epochs
        self._polled = now
        self._ended: float | None = None
        self._timer = self._aim = now
        self._cycle = 0.0

    def epoch_ended(self, now: float) -> None:
        self._ended = now

    def polled(self, now: float) -> None:
        if self._ended is None:
            self._cycle = now - self._polled
        else:
            length = self._epochs.seconds
            closed = self._epochs.closed_between(self._ended, now)
            # A wait of our own making is no sign of being ahead.
            if closed - max(self._ended, self._aim) > _TOLERANCE_SECONDS:
                self._timer = self._ended + length
                # If the timer has run out already, this poll is all that its epoch gets.
                self._aim = closed + (2 * length if now >= self._timer else length)
            self._ended = None
        self._polled = now

    def awake_at(self, wanted: float) -> float:
        """When to wake, if not at `wanted`."""
        margin = min(2 * self._cycle + 0.1, _TOLERANCE_SECONDS)  # The next cycle may overrun.
        return self._aim if self._timer - margin <= wanted < self._aim else wanted
