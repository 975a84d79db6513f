"""Arrays, errors and limits, which everything else uses."""
