"""Average the EEG around stimuli and shams with MNE. It needs `pip install mne pandas`.

python average_with_mne.py [SESSION_FOLDER]

Without a session, it rehearses a protocol on simulated sleep, where a stimulus changes nothing.
"""

import sys

import mne

import rtspindle

if len(sys.argv) > 1:
    night = rtspindle.read_session(sys.argv[1])
else:
    night = rtspindle.replay(rtspindle.simulate(), config="spindle-triggered-sham")

epochs = night.to_epochs(tmin=-2, tmax=3, baseline=None, verbose="error")
sigma = epochs.copy().filter(11, 16, verbose="error").apply_hilbert(envelope=True, verbose="error")

for name, signal in {"eeg": epochs, "sigma": sigma}.items():
    averages = {kind: signal[kind].average() for kind in epochs.event_id}
    (figure,) = mne.viz.plot_compare_evokeds(
        averages, picks=night.channels[0], title=name, show_sensors=False, show=False
    )
    figure.savefig(f"average-{name}.png", dpi=150)

print({kind: len(epochs[kind]) for kind in epochs.event_id}, "are in average-eeg.png and average-sigma.png")
