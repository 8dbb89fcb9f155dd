"""The self-contained report of a backtest, and the answers of `mousse explain`.

Which entities deserve a chart is known only at the end. So a `recording` sends the rows to a
`spool` on disk, and keeps a `ranking` in memory. The chosen entities' rows are then sorted into a
`history` for each, from which all charts and `reasons` are made.
"""

from bytewax_mousse.pages.report.page import Report, Trial

__all__ = ["Report", "Trial"]
