"""Questions about why beliefs are as they are. docs/method.md has the walks that answer them."""
