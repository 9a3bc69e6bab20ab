"""The rows of tools/compare_papers.py."""
