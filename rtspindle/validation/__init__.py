"""Private: marks, scores, reports and cohorts."""
