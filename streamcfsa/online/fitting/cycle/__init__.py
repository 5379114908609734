"""A locked cycle: its waveform, its clock, and whether it still holds."""
