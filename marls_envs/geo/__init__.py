"""Coordinates and shapes: frames, grids, reference systems and polygons."""
