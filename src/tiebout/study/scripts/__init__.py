"""A user's own script as a study."""
