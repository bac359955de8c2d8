"""Predictions over whole areas: grids, contours, map tiles and aggregates."""
