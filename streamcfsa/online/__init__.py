"""Period detection, refits, phase tracking and intervals for a live stream."""
