"""The client, under the name that it has beside the commands in the small distribution."""

from isopleth.client import FILE_PARTS, RASTER_ID, Client, Fit, Json, ServiceError

__all__ = ["FILE_PARTS", "RASTER_ID", "Client", "Fit", "Json", "ServiceError"]
