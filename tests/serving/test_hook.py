import asyncio
import inspect

import pytest
from pydantic import BaseModel

from rff_spectral_drift import InputError
from rff_spectral_drift.serving import monitored
from tests.monitoring.workspace import Workspace, counts

ROW = {"x": 0.5, "y": 1.0, "store": "a"}


class Order(BaseModel):
    x: float
    y: float
    store: str


@pytest.fixture
def monitor(tmp_path):
    with Workspace(tmp_path).monitor() as monitor:
        yield monitor


def test_functions_methods_and_coroutines_are_observed_and_unchanged(monitor):
    @monitored(monitor)
    def predict(rows, scale=1):
        return rows.pop("x") * scale

    class Model:
        @monitored(monitor)
        async def predict(self, orders):
            return len(orders)

    assert predict(dict(ROW), scale=4) == 2
    assert predict(rows=dict(ROW)) == 0.5
    assert asyncio.run(Model().predict([Order(**ROW)] * 3)) == 3
    assert inspect.iscoroutinefunction(Model.predict)
    assert list(inspect.signature(predict).parameters) == ["rows", "scale"]
    monitor.flush()
    assert counts(monitor) == (0, 5, 0, 0)


def test_only_the_functions_own_errors_reach_the_caller(monitor):
    @monitored(monitor, extract=lambda request: request["features"])
    def predict(request):
        return 1 / request["weight"]

    assert predict({"weight": 2}) == 0.5
    with pytest.raises(ZeroDivisionError):
        predict({"weight": 0, "features": ROW})
    monitor.flush()
    assert counts(monitor) == (0, 1, 1, 0)
    assert "features" in monitor.status()["shop"].last_rejection


def test_mistakes_show_when_decorating(monitor):
    with pytest.raises(InputError, match="Did you mean 'shop'"):
        monitored(monitor, name="shops")
    with pytest.raises(InputError, match="Pass extract"):
        monitored(monitor)(lambda: None)
