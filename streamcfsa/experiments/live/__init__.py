"""Following a live source."""
