"""Where operations run: local processes, or a Dask cluster."""
