"""The backtest's report and the live dashboard. Their shared scripts and styles are in `static`."""
