"""The operator as River estimators."""
