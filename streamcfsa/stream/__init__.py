"""Message types, their encoding, and sockets."""
