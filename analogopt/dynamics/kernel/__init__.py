"""The native kernel, in numba's subset of Python. Only `dynamics.native` imports it, to build it.

It allocates nothing and raises nothing, so its object code needs no runtime. The same source is
compiled for plain floats and for SIMD vectors, in which each lane is a run of its own.
"""
