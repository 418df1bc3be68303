"""A clique tree's blocks: how they are stored, and the walks through them."""
