import sys
from importlib.metadata import EntryPoint, entry_points

import numpy as np
import pytest

from rff_spectral_drift import DriftWarning, InputError, RFFSpectralDrift, load
from rff_spectral_drift.errors import PluginError
from rff_spectral_drift.plugins import registry
from tests.support import normal

GROUP = "rff_spectral_drift"


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Make the built-ins and one more plugin, given as source, the installed ones."""

    def with_plugin(hook, body):
        source = (
            f"from rff_spectral_drift.plugins import hookimpl\n@hookimpl\ndef {hook}():\n {body}"
        )
        (tmp_path / "acme_plugin.py").write_text(source)
        monkeypatch.syspath_prepend(tmp_path)
        points = [
            *entry_points(group=GROUP, name="builtins"),
            EntryPoint("acme", "acme_plugin", GROUP),
        ]
        monkeypatch.setattr(registry, "_installed", registry.Registry(points))

    yield with_plugin
    sys.modules.pop("acme_plugin", None)


def test_built_ins_arrive_through_the_entry_point_and_all_import():
    assert not any(registry.Registry([]).entries.values())
    assert registry.lookup("detector", "rff_spectral") is RFFSpectralDrift
    for entries in registry.installed().entries.values():
        assert all(callable(entry.load()) for entry in entries.values())


def test_a_misspelt_hook_names_the_plugin(install):
    with pytest.raises(PluginError, match=r"'acme'.*register_kernel\b"):
        install("register_kernel", "return {}")


def test_a_clash_names_both_plugins(install):
    with pytest.raises(PluginError, match=r"'builtins' and 'acme'.*'gaussian'"):
        install("register_kernels", "return {'gaussian': None}")


@pytest.mark.parametrize("body", ["pass\nimport not_installed", "import not_installed"])
def test_a_broken_plugin_is_reported_and_the_rest_work(install, body):
    with pytest.warns(DriftWarning, match="'acme'.*not_installed"):
        install("register_kernels", body)
    assert RFFSpectralDrift(normal(0, 50)[0]).test(np.full(20, 9)).is_drift
    with pytest.raises(InputError, match="failed to load: 'acme'"):
        registry.lookup("kernel", "acme")


@pytest.mark.parametrize("given", ["magnitude", abs])
def test_a_registered_preprocessor_is_saved_by_name(install, tmp_path, given):
    install("register_preprocessors", "return {'magnitude': abs}")
    reference, batch = normal(0, 100, 50)
    detector = RFFSpectralDrift(reference, preprocess_fn=given)
    detector.save(tmp_path / "d")
    assert load(tmp_path / "d").test(-batch) == detector.test(batch)


def test_a_kernel_that_gives_nan_is_an_error_and_never_drift(install):
    install(
        "register_kernels",
        """return {'faulty': Faulty}
from rff_spectral_drift.plugins import FeatureMap, Kernel
import numpy as np
class Faulty(Kernel):
    def fit(self, *_): return [FeatureMap(test='scan')]
    def features(self, rows, _): return np.where(rows.values > 50, np.nan, rows.values)
""",
    )
    reference, batch = normal(0, 700, 50)
    with pytest.raises(ArithmeticError, match="no verdict"):
        RFFSpectralDrift(reference, kernels="faulty").test(batch + 100)
