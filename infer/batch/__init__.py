"""Fit or compare in every group of a table, on local processes or a Dask cluster."""
