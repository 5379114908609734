"""The paper's cyclic finite-state approximation, its operators and spectra."""
