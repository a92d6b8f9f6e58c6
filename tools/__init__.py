"""Scripts that make the manual: its reference, its pictures and its site."""
