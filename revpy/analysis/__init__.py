"""Running chains: starting values, tuning, logs, replicates."""
