"""The public estimators: their base, parameters, methods, scoring and storage."""
