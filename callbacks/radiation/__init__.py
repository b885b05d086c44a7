"""What a source or a scatterer radiates, and when it has finished."""
