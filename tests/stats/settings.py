from rff_spectral_drift.stats.settings import Settings


def whitening(regularizer, lambdas):
    """Settings for the paper's statistics, which look at nothing else."""
    return Settings({}, {}, 0, None, regularizer, lambdas, 0)
