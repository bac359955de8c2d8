"""Answers that take a fit as a function of position: grids, contours, map tiles and survey designs."""
