"""The SIMD language that kernels are written in, and how they are compiled.

`types` and `ops` declare the language, and `structs` the named memory that it works on. `codegen`
and `struct_codegen` turn them into machine code. Nothing here knows about detection.
"""
# ruff: noqa: F401  These are exported, and importing `struct_codegen` teaches Numba the language.

from mousse_core.simd import struct_codegen
from mousse_core.simd.jit import inlined, kernel, macro, vectorised
from mousse_core.simd.structs import OPTIONAL, SAVED, SCRATCH, Float32, Struct, saved, scratch
from mousse_core.simd.types import SIMD_WIDTH, Bytes, Numbers, Record, Records, Simd, Stack, Vector
