"""Choosing a policy: planners, coalitions, leaders, agreements and harmonisation."""
