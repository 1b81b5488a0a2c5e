"""The readers, a folder for each. Other packages reach them through `registry`. Internal."""
