"""How the figures in docs/accuracy.md are measured."""
