"""The rows of `python -m tools.benchmark`. Each module lists its own in `ROWS`."""
