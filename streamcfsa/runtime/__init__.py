"""What the slow and the fast halves both stand on."""
