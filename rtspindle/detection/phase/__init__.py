"""Aiming at a phase: of the slow wave, or of a spindle. docs/phase.md has the method."""
