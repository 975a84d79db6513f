"""Everything that touches stable-baselines3. Import these modules late, since most need torch."""
