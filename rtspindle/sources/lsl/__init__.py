"""Private: LSL streams."""
