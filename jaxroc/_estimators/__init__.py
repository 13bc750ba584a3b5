"""A method to a file, beside its equations."""
