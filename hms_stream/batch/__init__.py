"""The paper's Algorithm 1, for data at rest."""
