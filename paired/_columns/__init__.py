"""Find and check a table's input columns, and attach results to it."""
