"""Linear equations at one frequency at a time."""
