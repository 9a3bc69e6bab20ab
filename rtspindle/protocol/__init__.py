"""Private: which events become stimuli."""
