"""Opening files and tables, and parsing them into rows under a layout that is decided elsewhere."""
