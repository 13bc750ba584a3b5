"""Ranked rows, and the sums along their order: native on a CPU, and XLA elsewhere."""
