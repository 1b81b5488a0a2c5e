"""Making granules whose truth is known. Internal."""
