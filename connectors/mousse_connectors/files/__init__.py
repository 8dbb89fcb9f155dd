"""Files in and out. Every reader streams, so memory does not grow with the length of a file."""
