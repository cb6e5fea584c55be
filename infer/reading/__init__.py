"""From a file or DataFrame to a typed table: grid of cells, sheet with headers, roles, table."""
