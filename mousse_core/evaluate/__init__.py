"""Measuring a detector: scores against labels, and thresholds by simulation."""
