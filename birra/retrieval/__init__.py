"""Selecting, screening, grouping, fitting and diagnosing blocks of soundings. Internal."""
