"""Lets `python -m bayeslin` stand for the command."""

from .cli import main

main()
