"""Media from measurements: tables, published formulas, and the poles that fit them."""
