import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from oracles import scenarios
from specshare_baselines import make_policy
from specshare_baselines._environments.opponents import fastest_follower
from specshare_env import PRESETS, load_scenario


@given(scenarios() | st.sampled_from(PRESETS), st.sampled_from([3, 200]))
def test_the_fast_followers_keep_to_the_policy_to_the_last_bit(scenario, copies):
    policy, rng = make_policy("index", scenario), np.random.default_rng(copies)
    one, batch = (fastest_follower(policy, load_scenario(scenario).game, n) for n in (0, copies))
    states = np.repeat(policy.start()[:, None], copies, axis=1)
    for bits in rng.random((120, copies)) < rng.random(copies):
        states = policy.advance(states, bits)
        one.advance(bool(bits[0]))
        batch.advance(bits)
        assert np.array_equal(batch.states(), states)
        assert np.array_equal(one.states(), states[:, :1])
