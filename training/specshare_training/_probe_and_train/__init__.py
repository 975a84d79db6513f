"""One training: fitting it, and its folder."""
