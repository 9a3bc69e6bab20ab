"""Private: samples in, events out."""
