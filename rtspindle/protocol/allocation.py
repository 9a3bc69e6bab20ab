"""What a trial is: a stimulus or a sham, and with which sound and code."""

import math

from rtspindle.config.protocol import ProtocolSettings
from rtspindle.events import SHAM, STIMULUS, Event
from rtspindle.protocol.draws import shuffled, uniform
from rtspindle.protocol.gates import INSTANT_S
from rtspindle.protocol.ledger import Ledger

SHAM_ROUND_TRIALS = 10
_DEFAULT_SHAM_CODE = 2


def is_next_a_sham(settings: ProtocolSettings, ledger: Ledger, time_s: float) -> bool:
    """Of the next trial, or of the whole of the next train."""
    before = ledger.trials if settings.train is None else ledger.trains
    if settings.alternates:
        return _starts_on(settings) == bool(before % 2)
    first_s = time_s if ledger.first_trial_s is None else ledger.first_trial_s
    return not block_at(settings, first_s, time_s)[0] or _is_drawn_as_sham(settings, before)


def allocate(
    settings: ProtocolSettings, ledger: Ledger, time_s: float, channel: str, level_db: float, is_sham: bool
) -> Event:
    kind, sound = SHAM if is_sham else STIMULUS, settings.sound
    index = _sound_index(settings, kind, ledger.shams if is_sham else ledger.stimuli)
    return Event(
        kind,
        time_s,
        channel,
        duration_s=None if sound.cue_files else sound.duration_s,
        trial=ledger.trials + 1,
        sound=sound.names[index],
        level_db=level_db,
        code=_sham_code(settings) if is_sham else settings.stimulus_code,
        details={"index": index, "level_scale": sound.level_scale},
    )


def block_at(settings: ProtocolSettings, first_trial_s: float, time_s: float) -> tuple[bool, float]:
    """Whether the block at `time_s` is ON, and when it ends. The first block starts with the first trial."""
    if settings.block_on_s is None or settings.block_off_s is None:
        return True, math.inf
    first_on = _starts_on(settings)
    first_s = settings.block_on_s if first_on else settings.block_off_s
    cycle_s = settings.block_on_s + settings.block_off_s
    cycles, phase_s = divmod(time_s + INSTANT_S - first_trial_s, cycle_s)
    in_first = phase_s < first_s
    return first_on == in_first, first_trial_s + cycles * cycle_s + (first_s if in_first else cycle_s)


def _starts_on(settings: ProtocolSettings) -> bool:
    is_drawn = settings.first_block == "random"
    return uniform(settings.seed, "block") < 0.5 if is_drawn else settings.first_block == "on"


def _is_drawn_as_sham(settings: ProtocolSettings, trials_before: int) -> bool:
    """Each round of ten trials holds its share of shams, in shuffled order."""
    round_index, place = divmod(trials_before, SHAM_ROUND_TRIALS)
    per_round = settings.sham_fraction * SHAM_ROUND_TRIALS
    shams = round(per_round * (round_index + 1)) - round(per_round * round_index)
    return shams > 0 and shuffled(settings.seed, "sham", round_index, SHAM_ROUND_TRIALS)[place] < shams


def _sound_index(settings: ProtocolSettings, kind: str, earlier_of_kind: int) -> int:
    """Stimuli and shams each go through the whole list of cues before any cue repeats."""
    count = len(settings.sound.cue_files) or 1
    round_index, place = divmod(earlier_of_kind, count)
    if count == 1 or settings.sound.cue_order == "listed":
        return place
    return shuffled(settings.seed, kind, round_index, count)[place]


def _sham_code(settings: ProtocolSettings) -> int:
    if settings.sham_code is not None:
        return settings.sham_code
    # The amplifier's screen shows trigger codes to the operator.
    return settings.stimulus_code if settings.blinded else _DEFAULT_SHAM_CODE
