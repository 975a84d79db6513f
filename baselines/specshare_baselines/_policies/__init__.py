"""The paper's policies, and policies given as tables."""
