"""NASA's files in, instrument-neutral blocks out: the only place that knows dataset names. Internal."""
