"""The detector's parts: measures of how strange each sample is, and their judge."""
