"""Finding an equilibrium: one loop, and the methods by which it locates a candidate."""
