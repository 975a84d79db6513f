"""From what a caller passed to the few frozen values that everything beneath it takes."""
