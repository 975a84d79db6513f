"""Array types, errors, units and size limits that the other modules share."""
