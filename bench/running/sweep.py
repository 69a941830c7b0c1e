"""Takes a step's points one by one, or as one long recording where the receiver is set to make one."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from ...instruments.drivers.file_receiver import FileReceiver
from ...models.captures import Capture, Request, Sine
from ...models.errors import InstrumentError, RecordingError
from ...models.recordings import Recording
from ...models.tones.stepped import split_tones
from .arrangement import arrangement_for
from .session import Session


def take_all(session: Session, requests: Sequence[Request]) -> Iterator[Recording]:
    """One recording for each request. Nothing more is taken until the caller has stored the last."""
    if isinstance(session.receiver, FileReceiver) and session.bench.receiver.one_file:
        captures = [request for request in requests if isinstance(request, Capture)]
        if len(captures) == len(requests) > 1 and _is_sweep(session, captures):
            yield from _take_sweep(session, session.receiver, captures)
            return
    for request in requests:
        yield session.take(request)


def _tones(captures: Sequence[Capture]) -> list[float]:
    return [
        signal.frequency for capture in captures for signal in capture.outputs if isinstance(signal, Sine)
    ]


def _is_sweep(session: Session, captures: Sequence[Capture]) -> bool:
    """One tone each, all different, and no rewiring or change of range in between."""
    setups = [(arrangement_for(each, session.bench), each.sample_rate, each.full_scale) for each in captures]
    single = all(len(capture.outputs) == 1 for capture in captures)
    return single and len(set(_tones(captures))) == len(captures) and setups.count(setups[0]) == len(setups)


def _take_sweep(session: Session, receiver: FileReceiver, captures: Sequence[Capture]) -> list[Recording]:
    session.arrange(captures[0])
    length = sum(capture.settle + capture.duration for capture in captures)
    acquisition = replace(session.acquisition(captures[0]), duration=length, label="the whole sweep")
    before = receiver.files_now()
    session.operator.confirm(f"{receiver.instruction(acquisition)} Keep it going until you are told to stop.")
    stimuli = []
    for capture in captures:
        with session.playing(capture) as stimulus:
            session.wait(capture.duration)
            stimuli.append(stimulus)
    session.operator.tell("The sweep is over: stop the recording.")
    recording = receiver.next_file(before, acquisition)
    try:
        parts = split_tones(recording, _tones(captures))
    except RecordingError as error:
        raise InstrumentError(f"{receiver.setup.name}: {error}", worth_retrying=False) from None
    return [
        replace(part, stimulus=stimulus).at(capture.role, **capture.point)
        for part, stimulus, capture in zip(parts, stimuli, captures, strict=True)
    ]
