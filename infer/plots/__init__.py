"""Pictures. They draw what they are handed, and know no `Fit`."""
