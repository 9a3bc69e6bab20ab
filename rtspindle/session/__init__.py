"""Private: the session folder, written and read."""
