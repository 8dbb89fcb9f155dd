"""The mathematics in plain float64 NumPy, written to be read. The kernels are tested against it.

Each file here states what the file of the same name in `mousse_core` computes. Start at `entity`.
A row has shape (features,) with NaN for a gap. Tuning constants come from the core, their home.
"""
