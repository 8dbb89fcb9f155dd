"""The self-contained report of a backtest.

Which entities and features deserve a chart is known only at the end. So the rows go to a `spool` on
disk while a `ranking` is kept in memory. A second pass then draws the `entity_charts` of those that
rank highest.
"""

from bytewax_mousse.pages.report.collector import Report

__all__ = ["Report"]
