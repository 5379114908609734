"""What a learner says when its model stops predicting, and when it has found out why."""

from typing import Literal

from streamcfsa.control.model import ControlEvent

Verdict = Literal["relearned", "confirmed"]

RELEARNING = "relearning, since the model stopped predicting"
UNMOVED = "no input has moved a probe clearly"
VERDICTS = {
    "relearned": "the plant has changed, and the controller has relearned it",
    "confirmed": "the disturbance has changed, and the controller's model of the plant still holds",
}


def relearning(sample: int) -> ControlEvent:
    return ControlEvent("relearning", sample, f"the controller is {RELEARNING}")


def verdict_event(verdict: Verdict, sample: int) -> ControlEvent:
    return ControlEvent(verdict, sample, VERDICTS[verdict])
