"""The numerical methods of the solver `newton`, one to a file."""
