# The table in docs/probing.md: specshare sweep baselines/probes.yaml --out baselines/probes
scenarios: [overshoot, impatient, weak-interference, unfair-target, hidden-user,
            default, three-users, five-users]
users: [1]
seeds: [1, 2, 3, 4, 5]  # The tuned settings below were chosen on seed 0.

learners:
  - {algo: ppo, observation: schedule}
  - algo: ppo
    observation: history
    only: &with_a_gain [overshoot, impatient, weak-interference, unfair-target, hidden-user]
  - {algo: ppo, observation: signal, only: *with_a_gain}
  - {algo: dqn, observation: schedule, only: *with_a_gain}
  - {algo: dqn, observation: history, only: *with_a_gain}
  - {algo: dqn, observation: signal, only: *with_a_gain}
  - {algo: recurrent-ppo, observation: signal, only: *with_a_gain}
  - name: ppo, history, tuned
    only: [overshoot]
    algo: ppo
    observation: history
    steps: 4000000
    episode_slots: 32
    hyperparameters:
      ent_coef: 0.1
      gae_lambda: 0.9
      policy_kwargs: {activation_fn: ReLU, net_arch: [64, 64, 64]}
