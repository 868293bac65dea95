"""Studies of a scenario that run no network: its analysis, and the paper's figures."""
