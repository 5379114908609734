"""Finding the periods of a stream, and telling them from chance."""
