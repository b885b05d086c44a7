"""Trees of axis-aligned boxes."""
