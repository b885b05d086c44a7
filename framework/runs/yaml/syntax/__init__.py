"""From text to located values and formulas, whatever the keys mean."""
