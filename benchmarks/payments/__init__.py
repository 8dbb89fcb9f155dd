"""Delays and false pages on a simulated card acquirer."""
