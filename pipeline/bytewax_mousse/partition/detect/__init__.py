"""From observations to residuals and changes."""
