"""Training and evaluation of the phase forecasters. docs/phase.md has the commands."""
