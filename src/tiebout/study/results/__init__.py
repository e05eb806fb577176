"""Results: making, wording, saving and reopening them."""
