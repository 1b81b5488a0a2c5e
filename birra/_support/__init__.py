"""Plumbing that every layer uses: errors, files, the cache and compiled code."""
