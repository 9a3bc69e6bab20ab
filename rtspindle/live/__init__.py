"""Private: the live loop, and all that surrounds it during a night."""
