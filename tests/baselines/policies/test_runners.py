import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from oracles import scenarios
from specshare_baselines import make_policy
from specshare_baselines._policies.running import OneRunner, batch_runner
from specshare_env import PRESETS


@given(scenarios() | st.sampled_from(PRESETS), st.sampled_from([3, 200]))
def test_the_runners_follow_the_policy_to_the_last_bit(scenario, copies):
    policy, rng = make_policy("index", scenario), np.random.default_rng(copies)
    one, batch = OneRunner(policy), batch_runner(policy, copies)
    states = np.repeat(policy.start()[:, None], copies, axis=1)
    for bits in rng.random((120, copies)) < rng.random(copies):
        states = policy.advance(states, bits)
        one.advance(bool(bits[0]))
        batch.advance(bits)
        assert np.array_equal(batch.states(), states)
        assert np.array_equal(one.states(), states[:, :1])
