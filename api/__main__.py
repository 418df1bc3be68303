"""Lets `python -m bayeslin` stand for the command."""

from .commands.cli import main

main()
