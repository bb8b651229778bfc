"""Sets of columns, and the survey that sorts a table into them."""
