# PPO for RL Zoo. It works for any of the small ids: put that id here.
WirelessSched/MultiRate-v0:
  policy: MlpPolicy
  n_timesteps: 200000
  n_envs: 16
  normalize: true
  # The guard keeps queues from running away while the network is still poor.
  env_kwargs: {guard_slack: 8, reward: cost-after-service}
  n_steps: 128
  batch_size: 256
  n_epochs: 4
  gamma: 0.95
  gae_lambda: 0.8
  learning_rate: lin_3e-3
