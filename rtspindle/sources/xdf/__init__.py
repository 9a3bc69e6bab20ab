"""Private: XDF files."""
