"""Radon in Minnesota's basements: a smooth surface and its uncertainty, also where nobody measured.

Run `python examples/radon.py [URL]` against a service; it writes radon.png.
"""

import sys

import geopandas as gpd
import matplotlib.pyplot as plt
import pandas as pd

from isopleth.client import Client
from isopleth.examples import RADON

WEST, SOUTH, EAST, NORTH = -98.5, 42.8, -88.3, 49.8

homes = pd.read_csv(RADON.observations, dtype={"region": str})
counties = gpd.read_file(RADON.regions).set_index("id")
beyond = gpd.read_file(RADON.folder / "neighbours.geojson")
unmeasured = counties.drop(homes["region"].unique())
model = {"family": "gaussian", "response": "log_radon", "covariates": ["floor"], "field": {"type": "gp"}}
basement = {"floor": 0}

with Client(*sys.argv[1:2]) as client:
    fit = client.fit(homes, model, regions=RADON.regions, name="Radon example")
    grid = fit.grid(step=0.05, bbox=(WEST, SOUTH, EAST, NORTH), clip="none", covariates=basement)
    # Each polygon stands at its centroid, whether or not the fit has seen it.
    places = pd.concat([unmeasured, beyond.head(3)]).set_index("name")[["geometry"]]
    print(fit.summary()[["mean", "lower", "upper", "rhat"]].round(2))
    print(fit.predict(places, covariates=basement)[["mean", "sd", "lower", "upper"]].round(2))

figure, panels = plt.subplots(1, 2, figsize=(11, 4.7), sharey=True, layout="constrained")
styles = [("mean", "Posterior mean", "viridis"), ("sd", "Posterior standard deviation", "magma")]
for axes, (statistic, title, colours) in zip(panels, styles, strict=True):
    cells = grid.pivot(index="lat", columns="lon", values=statistic)
    surface = axes.pcolormesh(cells.columns, cells.index, cells, cmap=colours)
    figure.colorbar(surface, label="log(pCi/L + 0.1) in a basement")
    beyond.boundary.plot(ax=axes, color="white", linewidth=0.8, linestyle=":", label="Counties of other states")
    counties.boundary.plot(ax=axes, color="white", linewidth=0.3)
    counties.dissolve().boundary.plot(ax=axes, color="white", linewidth=1.3, label="Minnesota")
    unmeasured.boundary.plot(ax=axes, color="#ff6a3d", linewidth=2, label="Counties without a measurement")
    axes.set(title=title, xlabel="Longitude", ylabel="", xlim=(WEST, EAST), ylim=(SOUTH, NORTH))
panels[0].set(ylabel="Latitude")
panels[0].legend(loc="upper right", fontsize=8, facecolor="#333333", labelcolor="white")
figure.savefig("radon.png")
