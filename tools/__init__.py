"""Private: commands for developers, run from the checkout as `python -m tools.NAME`."""
