"""The path that all estimators share: keywords, then rank, weight and summarise."""
