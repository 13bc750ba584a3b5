"""Analyses that are built from the estimators."""
