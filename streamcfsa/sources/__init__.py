"""Live sources: one file for each kind of device, each yielding blocks of samples."""
