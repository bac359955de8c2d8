"""The core of isopleth. Only `isopleth.client` is offered to other programs."""
