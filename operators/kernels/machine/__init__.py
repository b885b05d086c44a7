"""The compiled code, which runs the tables that the compiler writes."""
