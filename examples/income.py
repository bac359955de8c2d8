"""Income in the United States from 1929 to 2009: the common trend, the states that caught up, and a forecast.

Run `python examples/income.py [URL]` against a service; it writes income.png.
"""

import sys

import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from isopleth.client import Client
from isopleth.examples import US_INCOME

THEN, NOW, AHEAD = 1950, 2009, 2019
SHOWN = {"09": "Connecticut", "37": "North Carolina", "28": "Mississippi"}

incomes = pd.read_csv(US_INCOME.observations, dtype={"region": str})
states = gpd.read_file(US_INCOME.regions).set_index("id")
model = {"family": "lognormal", "response": "income", "time": "year", "field": {"type": "bym2"}}

with Client(*sys.argv[1:2]) as client:
    fit = client.fit(incomes, model, regions=US_INCOME.regions, name="Income example")
    print(fit.summary()[["mean", "lower", "upper", "rhat"]].round(3))
    series = fit.predict([{"region": region} for region in SHOWN], time=range(1929, AHEAD + 1))
    gains = fit.predict(target="term", term="local", time=NOW, since=THEN).set_index("region")

figure, (left, right) = plt.subplots(1, 2, figsize=(12, 4), width_ratios=[2, 3], layout="constrained")
for region, name in SHOWN.items():
    own, seen = series[series["region"] == region], incomes[incomes["region"] == region]
    [line] = left.plot(own["year"], own["median"], linewidth=1, label=name)
    left.fill_between(own["year"], own["lower"], own["upper"], color=line.get_color(), alpha=0.2, linewidth=0)
    left.plot(seen["year"], seen["income"], ".", color=line.get_color(), markersize=3)
left.axvline(NOW, color="#555555", linewidth=0.6, linestyle=":")
left.set(title="Income a head, with a forecast and its 95% interval", ylabel="Dollars", yscale="log")
left.legend()
states["gain"] = 100 * np.expm1(gains["median"])
reach = states["gain"].abs().max()
key = {"label": "Gain on the common trend (%)", "shrink": 0.8}
states.plot(
    "gain",
    ax=right,
    cmap="RdBu",
    vmin=-reach,
    vmax=reach,
    legend=True,
    legend_kwds=key,
    edgecolor="#555555",
    linewidth=0.3,
)
right.set(title=f"Who caught up from {THEN} to {NOW}")
right.set_axis_off()
figure.savefig("income.png")
