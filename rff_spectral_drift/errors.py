"""The errors and the warning that this package raises."""


class DriftError(Exception):
    """Base of every error raised by this package."""


class InputError(DriftError, ValueError):
    """Data or an argument cannot be used. The message names the cause."""


class TooFewRowsError(InputError):
    """A sample has fewer rows than the test needs. The message states the minimum."""


class NumericalError(DriftError, ArithmeticError):
    """A statistic came out non-finite. This is never reported as drift."""


class PluginError(DriftError):
    """A plugin is broken, or clashes with another."""


class DriftWarning(UserWarning):
    """The test ran, but something about the data or the options deserves a look."""
