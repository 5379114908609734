"""The fast half of the controller: it applies the newest law, within the limits."""
