"""The same seven epochs in every form that is read."""

from datetime import datetime, time

from tests.support.files import annotations, edf_bytes, xls_bytes, xlsx_bytes

START = datetime(2020, 1, 2, 23, 59)
EXPECTED = ["W", "N1", "N2", "N2", "?", "N3", "R"]
CLOCK = ["23:59:00", "23:59:30", "00:00:00", "00:00:30", "00:01:00", "00:01:30", "00:02:00"]
SECONDS = range(0, 210, 30)
CHANGES, STARTS, ENDS = (
    ["Wake", "N1", "N2", "Art", "N3", "REM"],
    [0, 30, 60, 120, 150, 180],
    [30, 60, 120, 150, 180, 210],
)
LENGTHS = [30, 30, 60, 30, 30, 30]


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
    "domino": "Signal ID: SchlafProfil\\profil\nStart Time: 1/2/2020 11:59:00 PM\nUnit: \nSignal "
    "Type: Discret\n"
    "Events list: N4,N3,N2,N1,REM,Wake,Movement\nRate: 30 s\n\n"
    + rows("0{}.01.2020 {},000; {}\n", "2233333", CLOCK, ["Wake", "N1", "N2", "N2", "A", "N4", "REM"]),
    "domino in german, with a row missing": "Signal-ID: SchlafProfil\nStartzeit: 02.01.2020 "
    "23:59:00\nRate: 30 s\n\n"
    + rows(
        "{},000; {}\n",
        CLOCK[:4] + CLOCK[5:],
        ["Wach", "Stadium 1", "Stadium 2", "Stadium 2", "Stadium 4", "Rem"],
    ),
    "domino with other keys": "Signal: Profil\nDébut: 02/01/2020 23:59:00\nUnité: \n\n"
    + rows("{},000; {}\n", CLOCK, ["Eveil", "Stade 1", "Stade 2", "Stade 2", "Mouvement", "Stade 3", "REM"]),
    "visbrain": "*Duration_sec\t210.0\n*Datafile\tmy night.edf\n"
    + rows("{}\t{}\n", CHANGES, [end - 0.01 for end in ENDS]),
    "visbrain saved twice": "*Duration_sec\t210\nWake\t210\n*Duration_sec\t210\n"
    + rows("{}\t{}\n", CHANGES, ENDS),
    "visbrain in a workbook": xlsx_bytes(Data=[["*Duration_sec", 210.0], *zip(CHANGES, ENDS, strict=True)]),
    "elan": "time_base 30.000000\nsampling_period 0.005\nepoch_nb 7\nepoch_list\n0\n1\n2\n2\n-2\n4\n5\n",
    "headerless starts": rows("{} {}\n", CHANGES, STARTS),
    "headerless ends": rows("{} {}\n", CHANGES, ENDS),
    "headerless even ends": rows("{},{}\n", range(30, 211, 30), EXPECTED),
    "headerless lengths": rows("{};{}\n", CHANGES, LENGTHS),
    "ends headed duration": "Stage\tDuration\n" + rows("{}\t{}\n", CHANGES, ENDS),
    "lengths": "stage,duration\n" + rows("{},{}\n", CHANGES, LENGTHS),
    "lengths as clock times": "stage,duration\n"
    + rows("{},00:{}\n", CHANGES, ["00:30"] * 2 + ["01:00"] + ["00:30"] * 3),
    "ends": "end,stage\n" + rows("{},{}\n", ENDS, CHANGES),
    "ends, the last one open": "stage,end\n" + rows("{},{}\n", CHANGES, [*ENDS[:-1], ""]),
    "spisop with a title": "Scored by Ann\n" + rows("{} {}\n", "0122845", "0001000"),
    "ends by the clock": "Time,Stage\n" + rows("{},{}\n", [*CLOCK[1:3], *CLOCK[4:], "00:02:30"], CHANGES),
    "open ends": "start,end,stage\n"
    + rows("{},{},{}\n", STARTS, [30, "", "...", "n/a", 180, "end"], CHANGES),
    "spisop": rows("{}\t{}\n", "0122845", "0001000"),
    "spisop from matlab": "".join(f"  {code:.7e}  0.0000000e+00\n" for code in (0, 1, 2, 2, -1, 3, 5)),
    "sleeptrip in words": rows("{},{}\n", EXPECTED, "0001000"),
    "analyzer": "Sampling rate: 100Hz, SamplingInterval: 10ms\nType, Description, Position, Length, Channel\n"
    "Stimulus, S  2, 50, 1, All\n" + rows("Comment, {}, {}01, 1, All\n", CHANGES, STARTS),
    "alice": "<PatientStudy><Acquisition><Sessions><Session>"
    "<RecordingStart>2020-01-02T23:59:00</RecordingStart>"
    "<Duration>210</Duration></Session></Sessions></Acquisition><ScoringData><StagingData><MachineStaging>"
    '<NeuroAdultAASMStaging><Stage Type="REM" Start="0"/></NeuroAdultAASMStaging></MachineStaging>'
    "<UserStaging><NeuroAdultAASMStaging>"
    + rows(
        '<Stage Type="{}" Start="{}"/>', ["Wake", "NonREM1", "NonREM2", "NotScored", "NonREM3", "REM"], STARTS
    )
    + "</NeuroAdultAASMStaging></UserStaging></StagingData></ScoringData></PatientStudy>",
    "wonambi xml": "<annotations><dataset/>"
    + "".join(
        f'<rater name="{name}"><stages>'
        + rows(
            "<epoch><epoch_start>{}</epoch_start><epoch_end>{}</epoch_end><stage>{}</stage></epoch>",
            STARTS,
            ENDS,
            scored,
        )
        + "</stages></rater>"
        for name, scored in (("idle", ["Unknown"] * 6), ("A", CHANGES), ("B", ["NREM2"] * 6))
    )
    + "</annotations>",
    "wonambi": "Wonambi v7.11\nclock start time,start,end,stage\n"
    + rows("{},{},{},{}\n", CLOCK, SECONDS, range(30, 211, 30), EXPECTED),
    "luna": "# a comment\nwake e:1 .\nNREM1 30 +30\nNREM2 e:3 e:4\narousal 70 75\n? 00:01:00 "
    "...\nNREM4 0+00:02:30 -\nREM 180 ...\n",
    "luna with lengths last": rows(
        "{}\t.\t.\te:{}:15\te:{}:15\t.\n", EXPECTED, range(1, 15, 2), range(2, 15, 2)
    ),
    "luna with lengths first": rows("{}\te:30:{}\t.\n", EXPECTED, range(1, 8)),
    "xls": xls_bytes([["Time", "Stage"], *zip(map(time.fromisoformat, CLOCK), EXPECTED, strict=True)]),
    "edf": edf_bytes(
        [annotations([rows("+{}\x1530\x14Sleep stage {}\x14\0", SECONDS, "W122?3R").encode()])],
        time="23.59.00",
    ),
}
