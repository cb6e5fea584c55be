"""The answers: plain data, with saving and loading."""
