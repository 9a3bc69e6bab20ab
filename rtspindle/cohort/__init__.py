"""Replay many recordings, over a grid of settings if asked, into one table and one report."""
