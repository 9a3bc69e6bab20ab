"""Private: what timestamps tell, in a live stream or a file."""
