"""`census`: test each condition of Theorem 1 with learned deviators on random scenarios."""
