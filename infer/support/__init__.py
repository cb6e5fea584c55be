"""Messages, progress and atomic files."""
