"""The same seven epochs in every form that is read."""

from datetime import datetime

from tests.support.files import annotations, edf_bytes

START = datetime(2020, 1, 2, 23, 59)
EXPECTED = ["W", "N1", "N2", "N2", "?", "N3", "R"]
CLOCK = ["23:59:00", "23:59:30", "00:00:00", "00:00:30", "00:01:00", "00:01:30", "00:02:00"]
SECONDS = range(0, 210, 30)


def rows(pattern, *columns):
    return "".join(pattern.format(*cells) for cells in zip(*columns, strict=True))


FORMS = {
    "one a line": "\n".join(EXPECTED),
    "titled": "Night 1\nStage\nwake\nNREM 1\nn2\nStage 2\nArtefact\nSWS\nREM\n\n",
    "double spaced": "\r\n\r\n".join(EXPECTED),
    "a blank line with no room for an epoch": "W\nN1\nN2\n\nN2\n?\nN3\nR\n",
    "one row": ",".join(EXPECTED),
    "letters and digits": "W\n1\n2\n2\n9\n4\nR\n",
    "dreams": "[Hypnogram]\n" + "".join(f"{code}\n" * 6 for code in (5, 3, 2, 2, -1, 0, 4)),
    "bids": "onset\tduration\ttrial_type\n"
    "0\t30\tSleep stage W\n30\t30\tSleep stage 1\n60\t60\tSleep stage 2\n"
    "70\t5\tArtifact\n80\t1\tspindle\n150\t30\tSleep stage 4\n180\t900\tSleep stage R\n",
    "changes only": "time,stage\n0,W\n30,N1\n60,N2\n120,n/a\n150,N3\n180,R\n",
    "yasa": "Epoch,Stage\n" + rows("{},{}\n", range(7), ["WAKE", "N1", "N2", "N2", "UNS", "N3", "REM"]),
    "a machine's stages first": "stage_ai,stage_hum\n" + rows("W,{}\n", EXPECTED),
    "epochs from one": rows("{} {}\n", range(1, 8), EXPECTED),
    "headerless seconds": rows("{};30;{}\n", SECONDS, EXPECTED),
    "headerless clock": "Signal ID: SchlafProfil\nRate: 30 s\n\n" + rows("{},000; {}\n", CLOCK, EXPECTED),
    "summer time begins": "Time,Stage\n2020-01-02T23:59:00+01:00,W\n2020-01-02T23:59:30+01:00,N1\n"
    + rows("2020-01-03T01{}+02:00,{}\n", [time[2:] for time in CLOCK[2:]], EXPECTED[2:]),
    "remlogic": "RemLogic Event Export\nRecording Date:\t02/01/2020\n\nEvents Included:\nSLEEP-S0\n\n"
    "Sleep Stage\tTime [hh:mm:ss]\tEvent\tDuration[s]\nMT\t23.59.10\tMCAP-A1\t4\n"
    + rows("x\t{}\tSLEEP-{}\t30\n", CLOCK, ["S0", "S1", "S2", "S2", "MT", "S4", "REM"]),
    "noxturnal": (
        "Heure de début,Événement,Durée,\n[],[],[s],\n"
        + rows("0{}/01/2020 {},{},30,\n", [2, 2, 3, 3, 3, 3, 3], CLOCK, ["Éveil", *EXPECTED[1:]])
    ).encode("utf-16"),
    "compumedics": "<CMPStudyConfig><EpochLength>15</EpochLength>"
    + rows("<SleepStage>{0}</SleepStage><SleepStage>{0}</SleepStage>", "0122945")
    + "</CMPStudyConfig>",
    "nsrr": '<PSGAnnotation xmlns="urn:x">'
    + rows(
        "<ScoredEvent><EventConcept>{}</EventConcept><Start>{}</Start><Duration>30</Duration></ScoredEvent>",
        [
            "Wake|0",
            "Stage 1 sleep|1",
            *["Stage 2 sleep|2"] * 2,
            "Unscored|9",
            "Stage 4 sleep|4",
            "REM sleep|5",
        ],
        SECONDS,
    )
    + "</PSGAnnotation>",
    "edf": edf_bytes(
        [annotations([rows("+{}\x1530\x14Sleep stage {}\x14\0", SECONDS, "W122?3R").encode()])],
        time="23.59.00",
    ),
}
