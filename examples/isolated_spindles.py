"""A rule: cue half a second after the onset of a spindle, if no channel has had one for 6 s.

rtspindle replay night.edf --rule isolated_spindles.py
rtspindle run --rule isolated_spindles.py --arm
python isolated_spindles.py  (tries it on simulated sleep)
"""

BLOCK_S = 0.1
last_end_s = 0.0


def propose(block):
    global last_end_s
    for event in block.events:
        is_isolated = event.time - last_end_s > 6
        if event.kind == "spindle_onset" and event.channel == block.channels[0] and is_isolated:
            yield event.time + 0.5
        elif event.kind == "spindle_offset":
            last_end_s = event.time


if __name__ == "__main__":
    import rtspindle

    print(rtspindle.replay(rtspindle.simulate(), rule=__file__))
