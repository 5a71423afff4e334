"""A look at whether consecutive rows resemble each other."""

import math

import numpy as np

from rff_spectral_drift.stats.arrays import Array


def strongest_autocorrelation(numbers: Array) -> tuple[int, float] | None:
    """The column with a clear lag-one correlation and that correlation, if there is one."""
    if len(numbers) < 50 or not numbers.shape[1]:
        return None
    # Signs about a middle value ignore outliers; sin(pi r / 2) maps them back to a correlation.
    middle = np.sort(numbers[:: -(-len(numbers) // 64)], axis=0)
    above = (numbers > middle[len(middle) // 2]).astype(np.float32)
    above -= above.mean(axis=0)
    variance = np.einsum("ij,ij->j", above, above) / len(above)
    lagged = np.einsum("ij,ij->j", above[1:], above[:-1]) / len(above)
    signs = np.where(variance > 0.1, lagged / np.maximum(variance, 0.1), 0)
    column = int(signs.argmax())
    if signs[column] < max(0.25, 5 / math.sqrt(len(above))):
        return None
    return column, min(math.sin(math.pi / 2 * signs[column]), 0.99)


def suggested_block_size(correlation: float, reference_rows: int, batch_rows: int) -> int:
    """Five correlation times of a first-order autoregression, if that leaves blocks enough."""
    wanted = math.ceil(5 * (1 + correlation) / (1 - correlation))
    return max(2, min(wanted, reference_rows // 20, batch_rows // 2))
