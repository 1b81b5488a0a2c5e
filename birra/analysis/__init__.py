"""Looking at files and results: summaries, comparisons and plots. Internal."""
