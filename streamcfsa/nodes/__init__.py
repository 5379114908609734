"""Node logic, the two runners and the supervisor."""
