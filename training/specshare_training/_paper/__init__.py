"""The paper's Section V, done again."""
