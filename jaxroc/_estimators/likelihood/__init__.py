"""Empirical likelihood for the ROC curve, with missing scores and with clusters."""
