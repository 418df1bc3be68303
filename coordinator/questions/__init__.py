"""Reading beliefs, and what each round did to them."""
