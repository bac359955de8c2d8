"""Points, boxes, lattices and polygons in WGS84 degrees."""
