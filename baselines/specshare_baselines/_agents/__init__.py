"""Users' own agents: functions from observations to levels, and stable-baselines3 models."""
