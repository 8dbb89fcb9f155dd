"""SIMD."""
