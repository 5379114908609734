"""A recording as one self-contained page."""
