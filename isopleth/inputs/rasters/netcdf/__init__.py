"""NetCDF files as rasters, by the CF conventions. GDAL never sees them, as its drivers follow links to other files."""
