"""The self-contained HTML reports of a night and of a cohort."""
