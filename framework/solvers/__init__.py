"""Problems to solve with a semidiscretization: runs in time, and eigenmodes."""
