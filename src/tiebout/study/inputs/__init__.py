"""What users supply: policies, bands, constraints, shocks and baselines."""
