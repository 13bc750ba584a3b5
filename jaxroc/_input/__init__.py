"""The way in: the only layer that knows tables, labels and padding."""
