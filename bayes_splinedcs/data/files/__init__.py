"""Reading files and tables into rows of time, volume and price."""
