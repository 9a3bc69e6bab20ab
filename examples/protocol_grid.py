"""Rehearse a grid of protocols on one night, to see how many trials each would give.

python protocol_grid.py [RECORDING]

Without a recording, it takes simulated sleep. For many nights, use `rtspindle cohort --grid`.
"""

import sys
from collections import Counter
from itertools import product

import rtspindle

data = sys.argv[1] if len(sys.argv) > 1 else rtspindle.simulate()

print("operating point  interval  trials  mostly withheld for")
for point, interval_s in product(["fast", "precise"], [2.5, 10, 30]):
    overrides = {"detector.operating_point": point, "protocol.min_interval_s": interval_s}
    night = rtspindle.replay(data, config="spindle-triggered", overrides=overrides, report=False)
    reasons = Counter(event.reason for event in night.events if event.kind == "withheld")
    print(
        f"{point:>15}  {interval_s:6g} s  {len(night.trials):6}  {max(reasons, key=reasons.get, default='')}"
    )
