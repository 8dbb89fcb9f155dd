"""A shop's orders by the hour, from the invoice lines of UCI's Online Retail. It has no labels."""

import csv
from collections import defaultdict
from collections.abc import Callable

import numpy as np

from benchmarks.datasets.download import Fetch, Repository
from benchmarks.datasets.entity import Entity, unscored

SOURCE = Repository(
    "databricks/Spark-The-Definitive-Guide", "fec0993e7d10521e948893e5296f1b69c420ef46"
)
HOLIDAYS = (
    *(f"2010-12-{day}" for day in range(24, 32)),
    *(f"2011-{day}" for day in ("01-02", "01-03", "04-22", "04-24", "04-25", "04-29")),
    *(f"2011-{day}" for day in ("05-02", "05-30", "08-29")),
)
_YEAR = np.arange("2010-12-01", "2011-12-10", dtype="datetime64[D]")
OPEN_DAYS = _YEAR[np.is_busday(_YEAR, "Sun Mon Tue Wed Thu Fri", HOLIDAYS)]  # Each has a file.
COUNTRIES = ("EIRE", "France", "Germany", "United_Kingdom")
FIRST_WEEK_ROWS = 168

Line = dict[str, str]


def _totals(lines: list[Line]) -> dict[str, float]:
    """One hour's features. A line without a price is a note on the stock, not a sale."""
    cancelled = {line["InvoiceNo"] for line in lines if line["InvoiceNo"].startswith("C")}
    sold = [line for line in lines if int(line["Quantity"]) > 0 and float(line["UnitPrice"]) > 0]
    by_country: dict[str, list[Line]] = {country: [] for country in (*COUNTRIES, "other")}
    for line in sold:
        by_country.get(line["Country"].replace(" ", "_"), by_country["other"]).append(line)
    measures: dict[str, Callable[[list[Line]], float]] = {
        "orders": lambda own: len({line["InvoiceNo"] for line in own}),
        "lines": len,
        "revenue": lambda own: sum(int(x["Quantity"]) * float(x["UnitPrice"]) for x in own),
    }
    return {
        f"{country}:{name}": measure(own)
        for name, measure in measures.items()
        for country, own in by_country.items()
    } | {"cancellations": len(cancelled), "customers": len({x["CustomerID"] for x in sold} - {""})}


def convert(fetch: Fetch) -> list[Entity]:
    by_hour: dict[np.datetime64, dict[str, float]] = {}
    for day in OPEN_DAYS:
        lines_by_hour = defaultdict(list)
        path = fetch(SOURCE, f"data/retail-data/by-day/{day}.csv")
        with path.open(newline="", encoding="utf-8", errors="replace") as file:
            for line in csv.DictReader(file):
                lines_by_hour[np.datetime64(line["InvoiceDate"], "h")].append(line)
        by_hour |= {hour: _totals(lines) for hour, lines in lines_by_hour.items()}
    hours = np.arange(OPEN_DAYS[0], max(by_hour) + 1, dtype="datetime64[h]")
    closed = _totals([])
    values = np.array([list(by_hour.get(hour, closed).values()) for hour in hours])
    return [Entity("shop", hours, list(closed), values, [unscored(FIRST_WEEK_ROWS)])]
