"""Simulated cluster surveys in an invented country: where is prevalence probably above 10%, and is it really?

Run `python examples/prevalence.py [URL]` against a service; it writes prevalence.png.
"""

import sys

import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
import shapely

from isopleth.client import Client

STEP, BOX = 0.06, (9.0, 3.0, 13.2, 6.6)
THRESHOLD, PROBABILITY = 0.1, 0.8
CLUSTERS, EXAMINED = 150, 80
random = np.random.default_rng(1)

# Fifteen districts, each with its own rainfall. The map takes that covariate from the polygons.
angle = np.linspace(0, 2 * np.pi, 90, endpoint=False)
radius = 1 + 0.1 * np.sin(3 * angle) + 0.06 * np.cos(5 * angle)
country = shapely.Polygon(np.column_stack([11.1 + 1.8 * radius * np.cos(angle), 4.8 + 1.5 * radius * np.sin(angle)]))
towns = gpd.GeoSeries([country], crs=4326).sample_points(15, rng=random)
districts = gpd.GeoDataFrame(geometry=towns.voronoi_polygons(extend_to=country).intersection(country))
districts = districts.assign(region=districts.index.astype(str), rainfall=random.normal(size=len(districts)))

# One draw of the model covers the clusters and the grid's cells, so that the truth is known everywhere.
lon, lat = np.meshgrid(np.arange(BOX[0] + STEP / 2, BOX[2], STEP), np.arange(BOX[1] + STEP / 2, BOX[3], STEP))
clusters = gpd.GeoSeries([country]).sample_points(CLUSTERS, rng=random).explode()
points = gpd.points_from_xy(np.append(clusters.x, lon), np.append(clusters.y, lat), crs=4326)
places = gpd.GeoDataFrame({"lon": points.x.round(4), "lat": points.y.round(4)}, geometry=points).sjoin(districts)
places = places.sort_index()[["lon", "lat", "rainfall"]].assign(examined=EXAMINED)

field = {"type": "gp", "nugget": False}
model = {"family": "binomial", "response": "infected", "trials": "examined", "covariates": ["rainfall"], "field": field}
truth = {"intercept": -2.3, "coefficients": 0.4, "field_sd": 0.8, "lengthscale": 70}
priors = {name: {"dist": "fixed", "value": value} for name, value in truth.items()}

with Client(*sys.argv[1:2]) as client:
    world = client.simulate(places, model | {"priors": priors}, seed=1)
    world["prevalence"] = [row["response"] for row in world.attrs["truth"]["rows"]]
    surveys, cells = world[:CLUSTERS].drop(columns="prevalence"), world[CLUSTERS:]
    fit = client.fit(surveys, model, regions=districts, region_id="region", name="Prevalence example")
    grid = fit.grid(step=STEP, bbox=BOX, clip="regions", threshold=THRESHOLD)
    contour = fit.contours(THRESHOLD, PROBABILITY, step=STEP, bbox=BOX)
    print(fit.summary()[["mean", "lower", "upper", "rhat"]].round(2))

grid = grid.round({"lon": 4, "lat": 4}).merge(cells, on=["lon", "lat"])
flagged = grid[grid["exceedance"] > PROBABILITY]
print(f"Of {len(flagged)} cells in the contour, {(flagged['prevalence'] > THRESHOLD).mean():.0%} are truly above 10%.")
covered = grid["prevalence"].between(grid["lower"], grid["upper"]).mean()
print(f"The 95% interval holds the truth in {covered:.0%} of {len(grid)} cells.")

figure, (left, middle, right) = plt.subplots(1, 3, figsize=(12, 3.6), sharex=True, sharey=True, layout="constrained")
estimate, true = (100 * grid.pivot(index="lat", columns="lon", values=name) for name in ("mean", "prevalence"))
scale = {"vmin": 0, "vmax": 30}
left.scatter(surveys["lon"], surveys["lat"], c=100 * surveys["infected"] / EXAMINED, s=24, zorder=3, **scale)
middle.pcolormesh(estimate.columns, estimate.index, estimate, **scale)
contour.boundary.plot(ax=middle, color="white", linewidth=1.6, zorder=3)
surface = right.pcolormesh(true.columns, true.index, true, **scale)
right.contour(true.columns, true.index, true, levels=[100 * THRESHOLD], colors="white", linewidths=1.6, zorder=3)
titles = [f"{CLUSTERS} surveys", "Posterior mean, and P(above 10%) > 0.8", "The truth, and its 10% contour"]
for axes, title in zip((left, middle, right), titles, strict=True):
    districts.boundary.plot(ax=axes, color="#555555", linewidth=0.5)
    axes.set(title=title, xlim=BOX[::2], ylim=BOX[1::2])
    axes.set_axis_off()
figure.colorbar(surface, ax=right, shrink=0.75, extend="max", label="Prevalence (%)")
figure.savefig("prevalence.png")
