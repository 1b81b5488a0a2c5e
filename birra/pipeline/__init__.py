"""Running granules and batch jobs. Internal, but for `birra.retrieve`."""
