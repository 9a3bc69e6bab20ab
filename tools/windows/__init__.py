"""A Windows Python under Wine, and the checks that run on it."""
