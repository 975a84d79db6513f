"""stable-baselines3 `VecEnv`s over the natively batched environments. Needs the `train` extra."""

from specshare_training._sb3.adapters import DeviatorVecEnv, SharedPolicyVecEnv

__all__ = ["DeviatorVecEnv", "SharedPolicyVecEnv"]
