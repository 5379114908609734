"""Recomputing a recording's forecasts and inputs, to find the first that differs."""

from collections.abc import Iterator
from typing import TypeVar

import msgspec
import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

import streamcfsa
from streamcfsa.errors import InputError
from streamcfsa.experiments.loading import resolve
from streamcfsa.experiments.replay.replaying import Playback
from streamcfsa.experiments.summary import Summary, Tally
from streamcfsa.experiments.wording import printable
from streamcfsa.files.recording import Recording, condense
from streamcfsa.nodes.answering import Answerer
from streamcfsa.nodes.estimator import fits_after
from streamcfsa.online.fit import Fit
from streamcfsa.online.fitting.estimator import Estimator
from streamcfsa.stream.messages import (
    Block,
    Control,
    Event,
    Forecast,
    Health,
    Input,
    Model,
    Start,
    State,
    Stop,
)

# Relative to the largest value: above another BLAS's rounding, and below any change that matters.
TOLERANCE = 1e-9

Numbered = TypeVar("Numbered", State, Model, Control)


class Check(msgspec.Struct):
    """How many forecasts and inputs agreed, and the first that did not."""

    forecasts: int = 0
    inputs: int = 0
    difference: str | None = None


class _UnreadableModel(Exception):
    """The contents of a model are private to a release."""


def recorded_summary(recording: Recording) -> Summary:
    tally = Tally()
    for message in recording.messages(Start, Event, Health, Stop):
        tally(message)
    return tally.summary()


def check_recording(recording: Recording, playback: Playback) -> Check:
    """A lockstep run's models are recomputed too. A realtime run's depend on timing, so each
    forecast and input is recomputed with the recorded model that it names.
    """
    if recording.every > 1:
        raise InputError(
            f"{recording.path} is thinned, and a check needs every state; record with every = 1"
        )
    check = Check()
    try:
        _compare(recording, playback, check)
    except _UnreadableModel as error:
        if recording.release == streamcfsa.__version__:
            raise InputError(f"{recording.path}: {error}") from None
        check.difference = str(error)
    if check.difference and recording.release != streamcfsa.__version__:
        check.difference = (
            f"another release made it: streamcfsa {printable(recording.release)}, whose answers "
            f"this one, {streamcfsa.__version__}, does not repeat; check it with that release, "
            "or replay it without --check"
        )
    return check


def _compare(recording: Recording, playback: Playback, check: Check) -> None:
    with threadpool_limits(1):
        for recorded, recomputed in _pairs(recording, _with_overrides(recording, playback)):
            if playback.stop is not None and recorded.seq >= playback.stop:
                break
            if recorded.seq < playback.start:
                continue
            if difference := _difference(recorded.values, recomputed):
                kind = type(recorded).__name__.lower()
                check.difference = f"the {kind} at sample {recorded.seq} differs: {difference}"
                return
            check.inputs += isinstance(recorded, Input)
            check.forecasts += isinstance(recorded, Forecast)
    if not check.forecasts:
        raise InputError(f"{recording.path} holds no forecast to check in that range")


def _with_overrides(recording: Recording, playback: Playback) -> Start:
    start = recording.start
    if not playback.overrides:
        return start
    playback.refuse_all_but(("estimator", "control") if start.mode == "lockstep" else ("control",))
    plant = {"points": max(3, start.channels), "actuators": start.actuators}
    tables = {
        "estimator": start.estimator,
        "control": start.control,
        "plant": plant | {"probes": [{"channel": probe} for probe in start.probes]},
    }
    plain = msgspec.json.decode(msgspec.json.encode(tables))
    changed = resolve(plain, playback.overrides, str(recording.path))
    return msgspec.structs.replace(start, estimator=changed.estimator, control=changed.control)


def _pairs(recording: Recording, start: Start) -> Iterator[tuple[Forecast | Input, ArrayLike]]:
    """Each recorded answer with its recomputed values, for as long as the recording is whole."""
    states, models = recording.messages(State), recording.messages(Model)
    estimator = Estimator(start.estimator)
    controls = recording.messages(Control)
    # In realtime the inputs can be recomputed only from the controller's recorded models.
    taught = start.mode == "realtime" and next(recording.messages(Control), None) is not None
    answerer, count = Answerer(start, taught), 0
    recorded_input: Input | None = None
    for forecast in recording.messages(Forecast, Input):
        if isinstance(forecast, Input):
            recorded_input = forecast
        if not isinstance(forecast, Forecast):
            continue
        if count and not forecast.count:
            # The forecaster was restarted.
            answerer, count = Answerer(start, taught), 0
        if forecast.count != count:
            raise _incomplete(recording, f"the forecast before sample {forecast.seq}")
        count += 1
        # A forecaster may take in every state of a block, and answer only the last.
        first = answerer.forecaster.samples if forecast.count else forecast.seq - start.block + 1
        met = _noted(states, answerer, range(first, forecast.seq)) if start.block > 1 else states
        fits: list[Fit] = []
        if start.mode == "lockstep":
            met = _learned(met, estimator, fits)
        if (state := _find(recording, met, forecast.seq)) is None:
            return
        if (
            start.mode == "realtime"
            and forecast.model is not None
            and forecast.model != answerer.model
        ):
            if answerer.model is None:
                # A restarted forecaster may begin with a model that has gone by already.
                models = recording.messages(Model)
            if (model := _find(recording, models, forecast.model)) is None:
                return
            try:
                fits.append(Fit.unpack(model.meta, model.arrays))
            except InputError as error:
                raise _UnreadableModel(f"model {model.seq}: {error}") from None
        steering, used = answerer.steering, recorded_input and recorded_input.model
        if taught and steering and isinstance(used, int) and used != steering.model:
            if steering.model is None:
                controls = recording.messages(Control)
            if (control := _find(recording, controls, used)) is None:
                return
            try:
                steering.receive(control)
            except InputError as error:
                raise _UnreadableModel(f"control model {used}: {error}") from None
            steering.adopt_up_to(used)
        for answer in answerer.answer(state, fits):
            if isinstance(answer, Forecast):
                yield forecast, condense(answer.values)
            elif recorded_input and recorded_input.seq == answer.seq:
                yield recorded_input, answer.values
            else:
                raise _incomplete(recording, f"input {answer.seq}")


def _noted(states: Iterator[State], answerer: Answerer, unanswered: range) -> Iterator[State]:
    for state in states:
        if state.seq in unanswered:
            answerer.note(Block(state.run, state.seq, state.values[None]))
        yield state


def _learned(states: Iterator[State], estimator: Estimator, fits: list[Fit]) -> Iterator[State]:
    for state in states:
        fits += fits_after(estimator, state)
        yield state


def _find(recording: Recording, messages: Iterator[Numbered], seq: int) -> Numbered | None:
    """Advance to the message numbered `seq`, or return None if the recording ends before it."""
    for message in messages:
        if message.seq == seq:
            return message
        if message.seq > seq:
            raise _incomplete(recording, f"{type(message).__name__.lower()} {seq}")
    return None


def _incomplete(recording: Recording, missing: str) -> InputError:
    return InputError(
        f"{recording.path} lacks {missing}, so it cannot be checked from there on; the recorder "
        "must be there from the start of the run, and keep up with it"
    )


def _difference(recorded: ArrayLike, recomputed: ArrayLike) -> str | None:
    was, now = np.asarray(recorded), np.asarray(recomputed)
    if was.shape != now.shape:
        return f"shape {was.shape} was recorded, {now.shape} recomputed"
    scale = np.max(abs(was), initial=0.0, where=np.isfinite(was))
    same = (abs(was - now) <= TOLERANCE * scale) | (np.isnan(was) & np.isnan(now))
    if same.all():
        return None
    first = np.argmin(same)
    return f"{was.flat[first]:.12g} was recorded, {now.flat[first]:.12g} recomputed"
