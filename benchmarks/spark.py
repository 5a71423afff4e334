"""The driver's peak memory as a Spark DataFrame grows. It needs the `spark` extra and Java.

    python benchmarks/spark.py {reference,batch} [ROWS ...]

The DataFrame is that side of the test, and the other is in memory. Spark runs locally with two
executor threads and its default heap of 1 GiB. Sizes ascend, and the peak is the process's so far.
"""

import argparse
import os
import resource
import sys
import time

import numpy as np
from pyspark.sql import SparkSession
from pyspark.sql import functions as sql

from rff_spectral_drift import RFFSpectralDrift

_LOCAL = {
    "spark.driver.host": "127.0.0.1",
    "spark.driver.bindAddress": "127.0.0.1",
    "spark.ui.enabled": "false",
    "spark.ui.showConsoleProgress": "false",
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("side", choices=["reference", "batch"])
    parser.add_argument("rows", type=int, nargs="*", default=[250_000, 1_000_000, 4_000_000])
    parser.add_argument("--columns", type=int, default=4)
    arguments = parser.parse_args()
    os.environ.update(SPARK_LOCAL_IP="127.0.0.1", PYSPARK_PYTHON=sys.executable)
    names, rng = [f"x{place}" for place in range(arguments.columns)], np.random.default_rng(0)
    small = {name: rng.normal(size=10_000) for name in names}
    fitted = RFFSpectralDrift(small)
    with SparkSession.builder.master("local[2]").config(map=_LOCAL).getOrCreate() as spark:
        for rows in sorted(arguments.rows):
            columns = (sql.randn(1000 * place).alias(name) for place, name in enumerate(names))
            table = spark.range(rows, numPartitions=8).select(*columns)
            start = time.perf_counter()
            if arguments.side == "batch":
                fitted.test(table)
            else:
                RFFSpectralDrift(table)
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
            seconds = time.perf_counter() - start
            print(f"{rows:>12,} rows {seconds:6.1f} s   Python driver's peak {peak:5.0f} MiB")


if __name__ == "__main__":
    main()
