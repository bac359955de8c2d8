"""Rasters: taking them in, and reading them at places and over polygons. GDAL is loaded only when one is used."""
