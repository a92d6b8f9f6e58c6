"""Readers of street networks: GraphML, networkx graphs and layers of lines."""
