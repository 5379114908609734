"""The fast half: it follows the newest model sample by sample, and forecasts."""
