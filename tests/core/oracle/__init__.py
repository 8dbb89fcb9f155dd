"""The mathematics in plain float64 NumPy, written to be read. The kernels are tested against it.

A row has shape (features,) with NaN for a gap. Tuning constants come from the kernels, their home.
"""
