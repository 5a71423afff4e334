"""The paper's own tests in float64: its statistic, the exact kernel and the oracle threshold."""
