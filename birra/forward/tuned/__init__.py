"""The forward model for blocks of soundings, in float32 and compiled code. It is tested against the reference."""
