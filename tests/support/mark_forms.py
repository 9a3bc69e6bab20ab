"""The same two spindles in every form that is read."""

from datetime import datetime

from tests.support.files import annotations, edf_bytes

START = datetime(2020, 1, 2, 23, 50)
EXPECTED = [[282.25, 283.0], [1311.5, 1313.0]]
CLEAN = "onset,duration,trial_type\n282.25,0.75,spindle\n400,3,éveil\n1311.5,1.5,spindle\n"
LISTS = b"+0\x14\x14\0+282.25\x150.75\x14Spindle\x14\0+400\x14Lights\x14\0+1311.5\x151.5\x14Spindle@@C3\x14\0"
EVENT = "<ScoredEvent><{0}>Spindle</{0}><Start>{1}</Start><Duration>{2}</Duration></ScoredEvent>"
FORMS = {
    **{
        name: CLEAN.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    "old mac newlines": CLEAN.replace("\n", "\r"),
    "european": "sep=;\r\nDébut;Durée;\r\n282,25;0,75;\r\n;;\r\n1.311,5;1,5;\r\n",
    "title and footer": "Start time: 22:00\nSpindles, night 1\n\n"
    "Onset\tDuration\n282.25\t.75\n1 311.5\t1.5\nTotal\t2\n",
    "quoted": '"onset","duration","note"\n"282.25","0.75","a,\nb"\n"1,311.5","1.5",""\n',
    "r row numbers": '"onset" "duration"\n"1" 282.25 0.75\n"2" 1311.5 1.5\n',
    "repeated header": "onset,duration\n1311.5,1.5\n# pause\nonset,duration\n282.25,0.75\n",
    "full-width digits": "onset,duration\n\uff12\uff18\uff12.25,0.75\n1311.5,1.5\n",
    "row of units": "Start,Duration\nms,ms\n282250,750\n1311500,1500\n",
    "milliseconds": "Start time (ms),End,Duration\n282250,283000,750\n1311500,1313000,1500\n",
    "units in the cells": "onset,duration\n282.25 s,750ms\n1311.5 s,1500ms\n",
    "samples": "begsample\tendsample\n56450\t56600\n262300\t262600\n",
    "aligned": "Start time   End time\n282.25       283\n1311.5       1313\n",
    "headerless durations": "282,25 0,75\n1311,5 1,5\n",
    "headerless ends": "Spindle;282.25;283\nSpindle;1311.5;1313\n",
    "dreams": "[vis2_Spindles/C3-A1]\n  282.2500\t    0.7500\n 1311.5000\t    1.5000\n",
    "yasa": ",Start,Peak,End,Duration,Stage,Channel\n"
    "0,282.25,282.5,283,0.75,2,C3\n1,1311.5,1312,1313,1.5,2,C3\n"
    "2,600,600.5,601,1,2,Fz\n",
    "past midnight": "Time,Duration\n23:54:42.25,0.75\n00:11:51.5,1.5\n",
    "am and pm": "Start;End\n1/2/2020 11:54:42.25 PM;1/2/2020 11:54:43 PM\n"
    "1/3/2020 12:11:51.5 AM;1/3/2020 12:11:53 AM",
    "day first": "Start;Duration\n02.01.2020 23:54:42,25;0,75\n03.01.2020 00:11:51,5;1,5\n",
    "elapsed": "onset,duration\n0 days 00:04:42.25,0.75\n0 days 00:21:51.5,1.5\n",
    "nsrr": f"<PSGAnnotation>{EVENT.format('EventConcept', 282.25, 0.75)}"
    f"{EVENT.format('EventConcept', 1311.5, 1.5)}</PSGAnnotation>",
    "compumedics": f"<CMPStudyConfig>{EVENT.format('Name', '282,25', '0,75')}"
    f"{EVENT.format('Name', '1311,5', '1,5')}</CMPStudyConfig>",
    "edf": edf_bytes([annotations([LISTS])], time="23.50.00"),
    "edf begun a minute early": edf_bytes(
        [annotations([LISTS.replace(b"282", b"342").replace(b"1311", b"1371")])], time="23.49.00"
    ),
}
