"""Private: where events go."""
