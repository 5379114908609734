"""Plants that are held at a level: a few lags behind a delay, under a load that drifts."""
