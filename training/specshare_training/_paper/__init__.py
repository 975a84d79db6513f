"""Tests of the claims in the paper's Section V."""
