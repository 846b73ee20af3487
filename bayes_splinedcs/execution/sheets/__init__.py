"""Reading tables of orders and of fills, as traders and brokers write them."""
