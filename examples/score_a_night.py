"""Score a night, and plot it.

python score_a_night.py [RECORDING [MARKS [HYPNOGRAM]]]

Without marks, it is scored against an offline detector. Without a recording, it takes simulated sleep.
"""

import sys

import rtspindle

files = dict(zip(["data", "marks", "hypnogram"], sys.argv[1:], strict=False))
night = rtspindle.replay(**files) if files else rtspindle.replay(rtspindle.simulate())

print(night)
for row in night.scores:
    print(f"{row['stage']:>10}: F1 {row['f1']:.2f} over {row['minutes']:.0f} min")

night.plot().savefig("night.png", dpi=150)
print("The picture is night.png")
