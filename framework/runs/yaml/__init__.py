"""Reading a YAML file and running it."""
