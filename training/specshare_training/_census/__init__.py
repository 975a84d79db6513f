"""The theorem on trial: learned deviators against each of its conditions, on drawn scenarios."""
