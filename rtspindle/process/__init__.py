"""Private: what a command that runs all night needs of the system: signals, children and no sleep."""
