"""One self-contained HTML page for a fit or a comparison."""
