"""Everything that touches stable-baselines3. These modules import torch."""
