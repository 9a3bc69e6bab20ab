"""Private: EDF and BDF files."""
