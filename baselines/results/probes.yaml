# The table in docs/probing.md: specshare sweep baselines/results/probes.yaml --out baselines/results/probes
scenarios: [overshoot]
users: [1]
seeds: 5

learners:
  - {algo: ppo, observation: schedule}
  - {algo: ppo, observation: history}
  - {algo: ppo, observation: signal}
  - {algo: dqn, observation: schedule}
  - {algo: dqn, observation: history}
  - {algo: dqn, observation: signal}
  - {algo: recurrent-ppo, observation: signal}
  - {algo: history-tree, observation: signal}
