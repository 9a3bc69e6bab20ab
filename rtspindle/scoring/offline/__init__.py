"""Private: the papers' offline detectors, as references."""
