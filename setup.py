"""The one compiled module. It is optional: without a compiler, NumPy does its work."""

import sys

from setuptools import Extension, setup

FOLDER = "rff_spectral_drift/stats/loops"
# These let loops be vectorised, and keep NaN and the order of sums as IEEE 754 has them.
FLAGS = ["-O3", "-fno-math-errno", "-fno-trapping-math", "-fopenmp-simd"]

setup(
    ext_modules=[
        Extension(
            "rff_spectral_drift.stats.loops._compiled",
            [f"{FOLDER}/module.c"],
            depends=[f"{FOLDER}/loops.h", f"{FOLDER}/vector_math.h"],
            extra_compile_args=[] if sys.platform == "win32" else FLAGS,
            optional=True,
        )
    ]
)
