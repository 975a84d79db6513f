"""The twelve tasks that load by id, with their ground truth in each episode's last info."""
