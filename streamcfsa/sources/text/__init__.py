"""Lines of text, as they arrive, turned into blocks of samples."""
