"""Private: what marks and hypnograms share. Each format becomes a `Sheet`, whose rows are then timed."""
