"""Private: the operator's page."""
