"""How soon the recipe of `docs/transactions.md` pages, beside a baseline.

Run `python -m benchmarks.payments`. Each seed is three weeks of 60 merchants, with faults in
the third. A page is an incident that is major or critical. Its delay runs from the start of the
fault to the time of the payment that made the product write it.
"""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from benchmarks.payments import baseline
from benchmarks.tables import print_table
from bytewax_mousse.partition.processor import Processor
from bytewax_mousse.settings import load_settings
from mousse_connectors.batches import Rows
from mousse_core.simulate.payments import DAY, MONDAY, PaymentFault, acquirer

SEEDS, DAYS, MERCHANTS = range(5), 21, 60
RECIPE = Path(__file__).parents[2] / "examples/payments/mousse.toml"
_AFTERMATH = 60  # A page so many minutes after a fault still belongs to it.


def _at(day: int, hour: float) -> int:
    return round(day * DAY + hour * 60) + 2  # No fault waits for a bucket to begin.


FAULTS = {
    "Approval from 90% to 70%, at 3 payments a minute": PaymentFault(
        "declines", "merchant", "shop-02", _at(14, 14), 180, 0.22
    ),
    "Approval from 90% to 20%, at 7 payments an hour": PaymentFault(
        "declines", "merchant", "shop-50", _at(15, 12), 360, 0.78
    ),
    "Approval from 90% to 87%, for four days": PaymentFault(
        "declines", "merchant", "shop-01", _at(17, 0), 4 * DAY, 0.033
    ),
    "One issuer times out": PaymentFault(
        "declines", "issuer", "bank-04", _at(16, 15), 45, 0.95, "timeout"
    ),
    "Card testing at night": PaymentFault(
        "card_testing", "merchant", "shop-13", _at(17, 3), 15, 20
    ),
    "No payments, at 2 a minute": PaymentFault("stop", "merchant", "shop-03", _at(17, 12), 240),
    "Half of the payments, at 1.5 a minute": PaymentFault(
        "stop", "merchant", "shop-04", _at(18, 12), 300, 0.5
    ),
}
HARMLESS = [
    PaymentFault("sale", "merchant", "shop-05", _at(19, 10), 480, 3),
    PaymentFault("big_ticket", "merchant", "shop-20", _at(20, 15), 60, 9500),
]

Page = tuple[str, set[str], float]  # An id, the merchant and any cause's value, and the minute.


def our_pages(payments: dict[str, NDArray[Any]]) -> Iterator[Page]:
    settings, table = load_settings(RECIPE), pa.RecordBatch.from_pydict(payments)
    processor = Processor("payments", 0, settings.input, settings.detector)
    rows = Rows("payments", 0, np.arange(len(table)), table)
    for first in range(0, len(table), 50_000):
        for it in processor.process(rows.cut(slice(first, first + 50_000))).incidents.to_pylist():
            minute = (payments["time"][it["offset"]] - MONDAY) / np.timedelta64(1, "m")
            if it["state"] == "open" and it["band"] != "minor":
                yield it["id"], {it["entity"], (it["cause"] or "").partition("=")[2]}, minute


def score(pages: Iterable[Page]) -> list[float]:
    """Each fault's delay, and then the number of false pages in the third week."""
    pages = [page for page in pages if page[2] >= baseline.LEARNT_DAYS * DAY]
    delays, false = [], {identity for identity, _, _ in pages}
    for fault in FAULTS.values():
        end = fault.start + fault.minutes + _AFTERMATH
        during = [page for page in pages if fault.start <= page[2] <= end]
        own = [page for page in during if fault.value in page[1]]
        delays.append(min((minute - fault.start for *_, minute in own), default=np.inf))
        # These two show in the numbers of others too, and a page for that is not false.
        spreads = fault.field == "issuer" or fault.what == "card_testing"
        false -= {page[0] for page in (during if spreads else own)}
    return [*delays, len(false)]


def _delays(minutes: NDArray[np.float64]) -> str:
    caught = minutes[np.isfinite(minutes)]
    missed = f", missed {len(minutes) - len(caught)} of {len(minutes)}" * (
        len(caught) < len(minutes)
    )
    return f"{np.median(caught):,.0f} ({caught.max():,.0f}){missed}" if len(caught) else "missed"


def main() -> None:
    scores = []
    for seed in SEEDS:
        payments = acquirer(DAYS, MERCHANTS, [*FAULTS.values(), *HARMLESS], per_minute=6, seed=seed)
        theirs = ((f"{name}{at}", {name}, at) for name, at in baseline.pages(payments, DAYS))
        scores.append([score(our_pages(payments)), score(theirs)])
    ours, theirs = np.array(scores).transpose(1, 2, 0)
    rows = [[title, _delays(ours[at]), _delays(theirs[at])] for at, title in enumerate(FAULTS)]
    rows.append(["False pages in the week", f"{ours[-1].mean():.1f}", f"{theirs[-1].mean():.1f}"])
    print_table("Minutes to the page: median (longest)", ["Fault", "Recipe", "Baseline"], rows)


if __name__ == "__main__":
    main()
