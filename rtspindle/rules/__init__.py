"""Private: a lab's own rule, which sees the signal in blocks and proposes moments."""
