"""The `marls` command: argument parsing and printing.

These modules import the library only inside functions, so that `--help` loads nothing heavy.
"""
