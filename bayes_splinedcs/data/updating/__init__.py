"""Adding later bars to data: their rows are read and judged here, and then go to the grid."""
