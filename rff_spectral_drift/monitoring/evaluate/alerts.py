"""From the verdicts on windows to alerts and recoveries."""

import json
from dataclasses import asdict, dataclass, replace
from typing import Literal

from rff_spectral_drift.monitoring.spec.model import Alert


@dataclass(frozen=True)
class AlertState:
    recent: str = ""  # a digit per window, oldest first: 1 for drift
    quiet: int = 0  # windows in a row without drift
    alerting: bool = False
    last_alert: float | None = None

    @classmethod
    def loads(cls, text: str) -> "AlertState":
        return cls(**json.loads(text))

    def dumps(self) -> str:
        return json.dumps(asdict(self))

    def after(
        self, rule: Alert, is_drift: bool, time: float
    ) -> tuple["AlertState", Literal["alert", "recovery"] | None]:
        """The state after one more window, and what to announce."""
        span = rule.of or rule.after
        recent = (self.recent + str(int(is_drift)))[-span:]
        state = replace(self, recent=recent, quiet=0 if is_drift else self.quiet + 1)
        if self.alerting and state.quiet >= (rule.recover_after or span):
            return replace(state, recent="", alerting=False), "recovery"
        if is_drift and recent.count("1") >= rule.after and self._may_alert(rule, time):
            return replace(state, alerting=True, last_alert=time), "alert"
        return state, None

    def _may_alert(self, rule: Alert, time: float) -> bool:
        if rule.cooldown is None:
            return not self.alerting
        # Either way in time, or one row from the far future would silence every later alert.
        return self.last_alert is None or abs(time - self.last_alert) >= rule.cooldown
