"""The slow half: it finds cycles, fits and weights the experts, and publishes each model."""
