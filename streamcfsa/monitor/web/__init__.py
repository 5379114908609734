"""The live dashboard, which needs the `dashboard` extra."""
