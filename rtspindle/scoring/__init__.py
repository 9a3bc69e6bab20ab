"""Private: how well a night went, in figures."""
