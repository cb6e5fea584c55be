"""Terms: the pieces that are added up to make a parameter, or a rate, differ from row to row."""
