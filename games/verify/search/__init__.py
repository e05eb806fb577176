"""The search for deviations by sampling: along lines, along surfaces and uphill."""
