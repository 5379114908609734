"""What the experts are built from."""
