"""Many symbols in one run, on local processes or on Dask."""
