"""Equilibria in mixed strategies, by a double oracle: finite games, and the verifier's replies."""
