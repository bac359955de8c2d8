"""North Carolina's counties: their graph, infant death rates under three fields, and a simulated CAR found again.

Run `python examples/regions.py [URL]` against a service; it writes regions.png.
"""

import sys

import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from isopleth.client import Client
from isopleth.examples import NC_SIDS

FIELDS = ("icar", "car", "bym2")
ALPHA, PEOPLE = 0.95, 40

deaths = pd.read_csv(NC_SIDS.observations, dtype={"region": str})
counties = gpd.read_file(NC_SIDS.regions).set_index("id")
counties = counties.join(deaths.set_index("region")[["sids_1974", "births_1974"]])
counties["raw"] = 1000 * counties["sids_1974"] / counties["births_1974"]
counts = {"family": "poisson", "response": "sids_1974", "exposure": "births_1974"}

people = pd.DataFrame({"region": counties.index.repeat(PEOPLE)})
yes_or_no = {"family": "bernoulli", "response": "ill", "field": {"type": "car"}}
truth = {"intercept": -0.5, "field_sd": 1.2, "alpha": ALPHA}
priors = {name: {"dist": "fixed", "value": value} for name, value in truth.items()}

with Client(*sys.argv[1:2]) as client:
    fits = [
        client.fit(deaths, counts | {"field": {"type": field}}, regions=NC_SIDS.regions, name=f"SIDS example, {field}")
        for field in FIELDS
    ]
    for field, fit in zip(FIELDS, fits, strict=True):
        counties[field] = 1000 * fit.predict().set_index("region")["mean"]
    edges = fits[0].read("graph").json()["edges"]
    print(client.compare(*fits)[["field", "log_score", "difference", "difference_se"]].round(1))

    simulated = client.simulate(people, yes_or_no | {"priors": priors}, regions=NC_SIDS.regions, seed=1)
    refit = client.fit(simulated, yes_or_no, regions=NC_SIDS.regions, name="Bernoulli CAR example")
    counties["true"] = pd.DataFrame(simulated.attrs["truth"]["sites"]).set_index("region")["effect"]
    counties["found"] = refit.predict(target="field").set_index("region")["mean"]
    alphas = np.ravel(refit.read("draws").json()["parameters"]["alpha"])
    print(refit.summary()[["mean", "lower", "upper"]].assign(truth=truth).round(2))

layout = [["graph", "raw", "pull"], [*FIELDS], ["true", "found", "alpha"]]
figure, panels = plt.subplot_mosaic(layout, figsize=(12, 6.4), layout="constrained")
titles = {"graph": f"{len(edges)} pairs of neighbours", "raw": "Raw rate", "true": "Simulated CAR field"}
titles |= {"found": f"Posterior mean, {PEOPLE} people a county"} | {name: name.upper() for name in FIELDS}
for name, title in titles.items():
    panels[name].set(title=title)
    panels[name].set_axis_off()

counties.plot(ax=panels["graph"], color="#eef2f4", edgecolor="#b8c2c9", linewidth=0.4)
centres = counties.representative_point().get_coordinates()
for pair in edges:
    panels["graph"].plot(*centres.loc[pair].to_numpy().T, "o-", color="#17607d", linewidth=0.6, markersize=1.5)

scales = [
    (["raw", *FIELDS], "viridis", 0, 5, "max", "Deaths per 1,000 births"),
    (["true", "found"], "RdBu_r", -2, 2, "both", "Logit"),
]
for names, colours, low, high, ends, units in scales:
    for name in names:
        counties.plot(name, ax=panels[name], cmap=colours, vmin=low, vmax=high, edgecolor="#555555", linewidth=0.2)
    bar = panels[names[0]].inset_axes((0.06, 0.14, 0.36, 0.05))
    figure.colorbar(panels[names[0]].collections[0], cax=bar, orientation="horizontal", extend=ends, label=units)

panels["pull"].vlines("births_1974", "raw", "bym2", data=counties, color="#b8c2c9", linewidth=0.6, label="")
panels["pull"].plot("births_1974", "raw", "x", data=counties, color="#a85700", markersize=3, label="Raw")
panels["pull"].plot("births_1974", "bym2", ".", data=counties, color="#17607d", markersize=4, label="BYM2")
panels["pull"].set(title="Small counties are smoothed most", xscale="log", xlabel="Births", ylabel="Per 1,000")
panels["pull"].legend(frameon=False)

panels["alpha"].hist(alphas, bins=np.linspace(0, 1, 51), color="#7fb0c4", label="Posterior")
panels["alpha"].axvline(ALPHA, color="#a85700", linewidth=2, label="Truth")
panels["alpha"].set(title="alpha", yticks=[])
panels["alpha"].legend(frameon=False)
figure.savefig("regions.png")
