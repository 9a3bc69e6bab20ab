"""Private: causal signal processing, compiled."""
