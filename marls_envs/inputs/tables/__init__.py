"""Delimited text and workbooks, and the distances, graphs and weights that they hold."""
