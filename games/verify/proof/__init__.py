"""The proof that no player can gain: branch and bound on enclosures of its payoff."""
