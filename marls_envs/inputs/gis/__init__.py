"""Geographic formats.

A file is recognised by its content, and may be packed with gzip. Shapefiles, GeoPackages and GeoTIFFs need
the extra `gis`. GeoJSON, KML, KMZ, GPX, WKT and ESRI ASCII grids do not. `city.gpkg:lots` chooses a layer,
and in the same way a member of a zip, a folder of KML or a band of a GeoTIFF. All the folders of KML are read
by default, with hidden placemarks.

A layer's fields are read as a table's columns. Numbers in a KML description or among OpenStreetMap's tags
have names such as `description.POP`, and are used only if they are named. A feature without a geometry is
left out, with a warning.

As a point, a polygon is its centroid, or a point within it if that lies outside, and a line is its midpoint.
In GeoJSON, both are their centroids. The points of a multipoint share its weight. Distances are to those
points, so split large tracts where that matters.
"""
