"""The RML of Philips Respironics' Alice and Sleepware. Its stages are a list of changes."""

from collections.abc import Iterator
from itertools import zip_longest

from rtspindle.annotations.formats.source import Source, iso_moment
from rtspindle.annotations.sheet import Sheet, sheet_of
from rtspindle.markup import child_text

_SESSION = "acquisition/sessions/session"
_STAGINGS = {"userstaging": "UserStaging", "machinestaging": "MachineStaging"}  # a person's comes first


def recognises(source: Source) -> bool:
    return source.tag == "patientstudy"


def read(source: Source) -> Sheet:
    if source.of_stages:
        sheet = sheet_of(source.name, "start:s end:s stage scoring", _stages(source), "stage")
        sheet.stage_codes = "Stage 4=N3"
    else:
        sheet = sheet_of(source.name, "start:s duration:s label channel", _events(source), "event")
    sheet.origin = iso_moment(source.text_at(f"{_SESSION}/recordingstart"))
    return sheet


def _stages(source: Source) -> Iterator[tuple[int, str, str, str, str]]:
    # With several sessions the last stage's end is left open.
    end = source.text_at(f"{_SESSION}/duration") if len(source.find(_SESSION)) == 1 else ""
    for tag, who in _STAGINGS.items():
        rule_sets = [one for one in source.find(f".//{tag}/*") if len(one)]
        for rules in rule_sets:
            name = who if len(rule_sets) == 1 else f"{who}/{rules.tag}"
            stages = rules.findall("stage")
            starts = [stage.get("Start", "") for stage in stages]
            last = (
                end
                if starts and end.isdecimal() and (len(end), end) > (len(starts[-1]), starts[-1])
                else "..."
            )
            for number, (stage, until) in enumerate(zip_longest(stages, starts[1:]), start=1):
                yield number, stage.get("Start", ""), until or last, stage.get("Type", ""), name


def _events(source: Source) -> Iterator[tuple[int, str, str, str, str]]:
    labels = {
        one.get("EdfSignal"): child_text(one, "label") for one in source.find("channelconfig/channels/*")
    }
    for number, event in enumerate(source.find(".//events/event"), start=1):
        signal = next((one.get("EdfSignal") for one in event.iter() if "EdfSignal" in one.attrib), "")
        label = child_text(event, "comment") if event.get("Type") == "Comment" else event.get("Type", "")
        yield number, event.get("Start", ""), event.get("Duration", ""), label, labels.get(signal, "")
