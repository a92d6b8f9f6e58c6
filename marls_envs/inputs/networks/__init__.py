"""Readers of street networks: GraphML, networkx graphs and layers of lines.

GraphML and networkx graphs run as they are directed, with each edge's `length` or else its `geometry`. For an
undirected file from OSMnx, `--columns oneway=oneway` restores the one-way streets.

In a layer, lines join where they end or share a vertex, to within about a centimetre, so a bridge stays a
bridge. Junctions are called `J1`, `J2` and so on, and lengths are metres on the ellipsoid. In a column
`oneway`, `yes`, `true`, `1` and `FT` run the way that the line is drawn, and `-1` and `TF` the other way.

`--columns distance=HEADER` takes the lengths from an attribute, and from its twin for the way back, such as
`reverse_cost` or `TF_Minutes`.
"""
