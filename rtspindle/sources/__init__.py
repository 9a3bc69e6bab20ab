"""Private: where samples come from."""
