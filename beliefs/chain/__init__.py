"""A DLM's blocks: how they are stored, and the walks along them."""
