"""Drive your own device from a live run, behind the protocol's gates and the stimulator's checks.

python own_device.py [ADDRESS]

ADDRESS is the one that `rtspindle run` prints. Without it, this starts a short demo on simulated sleep.
"""

import subprocess
import sys

from rtspindle import Subscriber


def fire(trial):
    """Put your device's own call here."""
    print(f"Trial {trial.trial} at {trial.time:.2f} s: fire", flush=True)


def serve(address):
    with Subscriber(address, reports=True) as subscriber:
        for trial in subscriber:  # never a sham, and until the run ends
            try:
                fire(trial)
            except OSError as error:
                subscriber.dropped(trial, str(error))
            else:
                subscriber.delivered(trial)


if len(sys.argv) > 1:
    serve(sys.argv[1])
else:
    command = [sys.executable, "-m", "rtspindle", "demo", "--seconds", "15"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as demo:
        serve(next(line.split()[-1] for line in demo.stdout if line.startswith("Publishing on")))
        print(demo.stdout.read())
