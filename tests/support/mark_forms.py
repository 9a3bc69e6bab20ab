"""The same two spindles in every form that is read."""

from datetime import datetime, time, timedelta

from tests.support.files import annotations, edf_bytes, xls_bytes, xlsx_bytes

START = datetime(2020, 1, 2, 23, 50)
EXPECTED = [[282.25, 283.0], [1311.5, 1313.0]]
CLEAN = "onset,duration,trial_type\n282.25,0.75,spindle\n400,3,éveil\n1311.5,1.5,spindle\n"
LISTS = b"+0\x14\x14\0+282.25\x150.75\x14Spindle\x14\0+400\x14Lights\x14\0+1311.5\x151.5\x14Spindle@@C3\x14\0"
EVENT = "<ScoredEvent><{0}>Spindle</{0}><Start>{1}</Start><Duration>{2}</Duration></ScoredEvent>"
DOMINO = "Signal ID: Spindel\\spindel\nStart Time: 02/01/2020 23:50:00\nUnit: ms\nSignal Type: Impuls\n\n"
WONAMBI = "<event><event_start>{}</event_start><event_end>{}</event_end><event_chan>{} (eeg)</event_chan>"
WONAMBI += "<event_qual>{}</event_qual></event>"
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
    "domino": DOMINO + "23:54:42,250-23:54:43,000; 750;Spindle\n23:58:00,000-23:58:01,000; 1000;K-Complex\n"
    "00:11:51,500-00:11:53,000; 1500;Spindle\n",
    "domino with dates and stages": DOMINO.replace("ms", "s")
    + "02.01.2020 23:54:42,250-23:54:43,000; 1;Spindel; Stadium 2\n"
    + "03.01.2020 00:11:51,500-00:11:53,000; 2;Spindel; Wach\n",
    "vmrk": "Brain Vision Data Exchange Marker File, Version 1.0\n[Marker Infos]\n; "
    "Mk<n>=<Type>,<Description>\n"
    "Mk1=New Segment,,1,1,0,20200102235000400000\nMk2=Comment,Spindle\\1 fast,56451,150,0\n"
    "Mk3=Stimulus,S  2,60000,1,0\nMk4=Spindle,,262301,300,0\n",
    "analyzer": "Sampling rate: 1000Hz, SamplingInterval: 1ms\nType, Description, Position, Length, Channel\n"
    "New Segment, , 1, 1, All\nComment, Spindle, fast, 282251, 750, C3\nComment, Spindle, 500001, 900, Fz\n"
    "Comment, Spindle, 1311501, 1500, All\n",
    "analyzer xml": '<MarkerSet xmlns="http://www.brainproducts.com/MarkerSet"><SamplingRate>100</SamplingRate><Markers>'
    + "".join(
        f"<Marker><Type>Comment</Type><Description>Spindle</Description><Position>{at}</Position><Points>{size}</Points></Marker>"
        for at, size in ((28226, 75), (131151, 150))
    )
    + "</Markers></MarkerSet>",
    "alice begun a minute early": '<PatientStudy xmlns="http://www.respironics.com/PatientStudy.xsd">'
    '<ChannelConfig><Channels><Channel EdfSignal="4"><Label>EEG '
    "F3-A2</Label></Channel></Channels></ChannelConfig>"
    "<Acquisition><Sessions><Session><RecordingStart>2020-01-02T23:49:00</RecordingStart></Session></Sessions></Acquisition>"
    '<ScoringData><Events><Event Family="Neuro" Type="Spindle" Start="342.25" Duration="0.75"/>'
    '<Event Family="Neuro" Type="Spindle" Start="500" Duration="1"><Spindle EdfSignal="4"/></Event>'
    '<Event Family="Neuro" Type="Arousal" Start="600" Duration="9"/>'
    '<Event Type="Comment" Start="1371.5" '
    'Duration="1.5"><Comment>spindle</Comment></Event></Events></ScoringData></PatientStudy>',
    "wonambi xml": '<annotations version="5"><dataset><start_time>2020-01-02T23:50:00</start_time></dataset>'
    '<rater name="A"><events><event_type type="spindle">'
    + "".join(
        WONAMBI.format(*event)
        for event in (
            (282.25, 283, "C3-A2", "Good"),
            (400, 401, "C3-A2", "Poor"),
            (500, 501, "C3-O1", "Good"),
            (1311.5, 1313, "C3-A2", "Good"),
        )
    )
    + "</event_type></events></rater></annotations>",
    "wonambi parameters": "Wonambi v7.11\nCount,3\nDensity,1.5\n"
    "Segment index,Start time,End time,Stitches,Stage,Cycle,Event type,Channel,Duration (s)\n"
    "Mean,,,,,,,,1.1\nSD,,,,,,,,0.3\nMean of ln,,,,,,,,0.1\nSD of ln,,,,,,,,0.1\n"
    '1,282.25,283,0,NREM2,,spindle,"C4-A1 (eeg), C3-A2 (eeg)",0.75\n2,500,501,0,NREM2,,spindle,Fz (eeg),1\n'
    "3,1311.5,1313,0,NREM2,,spindle,C3-A2 (eeg),1.5\n",
    "luna": "# spindles | Fast ones | amp[num]\nclass\tinstance\tchannel\tstart\tstop\tmeta\n"
    "start_hms\t23.50.00\t.\t.\t.\t.\nN2\t.\t.\te:2\te:40\t.\nspindles\t1\tC3_M2\t23.54.42.25\t+0.75\t12\n"
    "spindles\t2\tFz\t500\t501\t9\nspindles\t3\tC4_M1,C3_M2\t0+00:21:51.5\t03-01-20-00:11:53\t9\n",
    "luna in four columns": "edf_annot Spindle 282.25 ...\nedf_annot Lights 283 .\nedf_annot Spindle "
    "d2-00:11:51.5 1313\n",
    "luna through a spreadsheet": "Night "
    "1\nstop;start;channel;instance;class\n+0.75;282.25;.;.;spindle\n1313;0+00:21:51.5;.;.;spindle\n",
    "analyzer with more columns": "Type\tDescription\tPosition\tLength\tDate\tChannel\n"
    "Comment\tSpindle\t56451\t150\tx\tC3\nSpindle\t\t262301\t300\t\tAll\n",
    "luna xml": "<Annotations><Instances>"
    + "".join(
        f"<Instance><Class>spindle</Class><Start>{start}</Start><Duration>{end - start}</Duration></Instance>"
        for start, end in EXPECTED
    )
    + "</Instances></Annotations>",
    "sleeptrip": "resnum,channel,duration_samples,duration_seconds,sample_begin"
    ",sample_end,used_stages_for_detection,"
    "seconds_begin,seconds_end,seconds_trough_max,stage\n1,C3:A2,75,0.75,28226,28301,N2 "
    "N3,282.25,283,282.6,N2\n"
    "1,C4:A1,100,1,50001,50101,N2 N3,500,501,500.5,N2\n1,C3:A2,150,1.5,131151,131301,N2 "
    "N3,1311.5,1313,1312,N2\n",
    "remlogic xml": "<EventExport><Events>"
    + "".join(
        f"<Event><Type>SPINDLE</Type><Location>EEG-C3-M2</Location><StartTime>2020-01-0{start}</StartTime><StopTime>2020-01-0{stop}</StopTime></Event>"
        for start, stop in (("2T23:54:42.250000", "2T23:54:43"), ("3T00:11:51.500000", "3T00:11:53"))
    )
    + "</Events></EventExport>",
    "a marker for each end": "time,marker\n282.25,SpindleStart\n282.5,spindle_peak\n283,SpindleEnd\n"
    "1311.5,spindle_on\n1313,spindle_off\n",
    "xlsx": xlsx_bytes(
        Notes=[["Scored in May"]],
        Stages=[["stage"], ["W"], ["N2"]],
        Night=[["Spindles"], [], [None, "Onset", "Duration"], [None, 282.25, 0.75], [None, 1311.5, 1.5]],
    ),
    "xlsx with times": xlsx_bytes(
        Sheet1=[
            ["Start", "Duration"],
            [time(23, 54, 42, 250_000), timedelta(seconds=0.75)],
            [time(0, 11, 51, 500_000), timedelta(seconds=1.5)],
        ]
    ),
    "xls": xls_bytes([["Start", "End"], *EXPECTED]),
    "edf": edf_bytes([annotations([LISTS])], time="23.50.00"),
    "edf begun a minute early": edf_bytes(
        [annotations([LISTS.replace(b"282", b"342").replace(b"1311", b"1371")])], time="23.49.00"
    ),
}
