"""Private: the process that drives sound and trigger hardware."""
