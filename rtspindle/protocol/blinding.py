"""What a blinded operator may see."""

from rtspindle.events import BLOCK, DELIVERED, DROPPED, SHAM, STIMULUS, TRIAL, Event

TELLING_KINDS = frozenset({STIMULUS, SHAM, DELIVERED, DROPPED, BLOCK})


def mask(event: Event) -> Event:
    """The event with nothing that tells a stimulus from a sham. The original is left as it is."""
    if event.kind not in TELLING_KINDS:
        return event
    is_trial = event.kind in (STIMULUS, SHAM)
    # Copies what is known to be safe, so that a field added later is hidden by default.
    return Event(
        TRIAL if is_trial else event.kind,
        event.time,
        event.channel,
        trial=event.trial,
        level_db=event.level_db if is_trial else None,
        reason=event.reason if event.kind == DROPPED else None,
        session=event.session,
        seq=event.seq,
        lsl_time=event.lsl_time,
    )
