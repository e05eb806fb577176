"""A game's kinks: the smoothed game, and the one-sided slopes at a point that sits on one."""
