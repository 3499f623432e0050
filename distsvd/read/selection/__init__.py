"""Choosing rows and columns by the conditions of `where`. `select.py` is the way in."""
