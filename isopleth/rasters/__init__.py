"""Stored rasters, read at places and over polygons. GDAL is loaded only when one is used."""
