"""How an equilibrium responds: reaction slopes, shadow prices and inverted parameters."""
