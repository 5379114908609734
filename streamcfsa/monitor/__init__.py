"""Terminal view, dashboard, metrics and report."""
