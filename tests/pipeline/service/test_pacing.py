"""A model of Bytewax's epoch timers, run on a simulated clock."""

import pytest

from bytewax_mousse.dataflow.pacing import Epochs, Pace

EPOCH, SAVING = 10.0, 1.0


class Worker:
    """Polls every `cycle` seconds, and ends its epoch at the first poll after its timer."""

    def __init__(self, cycle, paced, start=0.0):
        self.cycle, self.paced = cycle, paced
        self.epochs = Epochs(EPOCH)
        self.pace = Pace(self.epochs, start)
        self.began = self.awake = start

    def run_epoch(self, released):
        """Returns when the epoch ended, and the number of polls that it got."""
        now, polls = max(released, self.awake), 0
        while True:
            self.pace.polled(now)
            polls += 1
            self.awake = self.pace.awake_at(now + self.cycle) if self.paced else now + self.cycle
            if now - self.began >= EPOCH:
                self.began = now
                self.pace.epoch_ended(now)
                return now, polls
            now = self.awake


def share_of_polls(workers, epochs):
    """The share of its possible polls that each worker made, in the last 20 epochs."""
    released, history = 0.0, []
    for _ in range(epochs):
        ends, polls = zip(*(worker.run_epoch(released) for worker in workers), strict=True)
        for worker in workers:
            worker.epochs.saving(max(ends))
        released = max(ends) + SAVING
        history.append((released, polls))
    seconds = history[-1][0] - history[-21][0]
    return [
        sum(polls[index] for _, polls in history[-20:]) * worker.cycle / seconds
        for index, worker in enumerate(workers)
    ]


@pytest.mark.parametrize(("paced", "least", "most"), [(False, 0, 0.05), (True, 0.8, 1)])
def test_an_idle_worker_beside_a_busy_one(paced, least, most):
    idle, _ = share_of_polls([Worker(0.01, paced), Worker(0.23, paced)], epochs=400)
    assert least < idle < most


@pytest.mark.parametrize(("paced", "least", "most"), [(False, 0, 0.05), (True, 0.8, 1)])
def test_a_worker_that_an_outage_held_up_for_several_epochs(paced, least, most):
    other, _ = share_of_polls([Worker(0.1, paced), Worker(0.1, paced, start=35)], epochs=30)
    assert least < other < most


def test_a_lone_worker_is_never_held():
    assert share_of_polls([Worker(0.1, True)], 50) == share_of_polls([Worker(0.1, False)], 50)
