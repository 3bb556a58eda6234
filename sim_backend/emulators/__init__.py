"""Simulated benches served as instruments, beneath the same drivers as real ones."""
