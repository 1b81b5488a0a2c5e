"""The Beer-Lambert forward model: a plain reference and a tuned path. Internal."""
