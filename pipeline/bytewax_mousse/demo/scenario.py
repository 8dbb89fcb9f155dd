"""What the demo sends: a fleet's polls as JSON messages, with faults at known rows."""

import time
from collections.abc import Iterator

import msgspec
import numpy as np

from mousse_core.simulate import Planted
from mousse_core.simulate.routers import POLL_SECONDS, router_fleet

ROUTERS = 12
FAULTS = 6
LATER_POLL_SECONDS = 2  # Once the scenario is over, polls come in real time.
_LOOPED_POLLS = 30
_OUTAGE_DEGREES = 25
_BLACK_HOLE = 2 / 3  # The simulator's loses a quarter, which can be missed. This makes it half.
_POLLS_A_SECOND = 20
# A short demo runs faster, to leave time for learning; a long one slower, to bound its memory.
_FEWEST_POLLS, _MOST_POLLS = 400, 12_000


class Scenario:
    def __init__(self, seconds: float, seed: int) -> None:
        self.seconds = seconds
        self.polls = int(np.clip(seconds * _POLLS_A_SECOND, _FEWEST_POLLS, _MOST_POLLS))
        self.fleet = router_fleet(ROUTERS, self.polls, faults=FAULTS, seed=seed)
        self.names = next(iter(self.fleet.values())).names
        for stream in self.fleet.values():
            for fault in stream.planted:
                if fault.what == "black hole":
                    stream.values[fault.row :, list(fault.features)] *= _BLACK_HOLE
        # The healthy routers share an outage: the air conditioning of their hall fails for a while.
        self.hall = [router for router, stream in self.fleet.items() if not stream.planted]
        self.outage = range(round(0.55 * self.polls), round(0.75 * self.polls))
        heat = self.names.index("temperature_c")
        for router in self.hall:
            self.fleet[router].values[self.outage, heat] += _OUTAGE_DEGREES
            self.fleet[router].planted.append(Planted(self.outage.start, (heat,), "hot hall"))
        self._start = (int(time.time()) // POLL_SECONDS - self.polls) * POLL_SECONDS

    def messages(self, poll: int) -> Iterator[tuple[bytes, bytes]]:
        """A key and a value per router, with null for a gap. One poll adds a broken message.

        After the last poll the fleet goes on as it is, by going back and forth over its last rows.
        """
        last, beyond = self.polls - 1, max(poll - (self.polls - 1), 0)
        row = min(poll, last) - abs((beyond + _LOOPED_POLLS) % (2 * _LOOPED_POLLS) - _LOOPED_POLLS)
        now = self._start + min(poll, last) * POLL_SECONDS + beyond * LATER_POLL_SECONDS
        for router, stream in self.fleet.items():
            metrics = dict(zip(self.names, stream.values[row].tolist(), strict=True))
            value = msgspec.json.encode({"time": now, **metrics})
            yield router.encode(), value
        if poll == self.polls // 8:
            yield router.encode(), value[: len(value) // 2]
