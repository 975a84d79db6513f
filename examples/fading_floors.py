"""Plot Theorem 1's floors and minimum discount against the depth of the fading, in fading.png."""

import numpy as np
from matplotlib.figure import Figure

import specshare

shapes = np.geomspace(0.5, 32, 80)
figure = Figure(figsize=(9, 3.6), layout="constrained")
floors_axes, discount_axes = figure.subplots(1, 2)

for number, preset in enumerate(("default", "three-users", "five-users")):
    scenario = specshare.load_scenario(preset)
    still = specshare.check(scenario)
    faded = [specshare.check(scenario.replace(fading=shape)) for shape in shapes]
    colour = f"C{number}"
    floors_axes.plot(shapes, [one.floors.sum() for one in faded], color=colour, label=preset)
    floors_axes.axhline(still.floors.sum(), color=colour, linestyle=":")
    discount_axes.plot(shapes, [one.min_discount or np.nan for one in faded], color=colour)
    discount_axes.axhline(still.min_discount, color=colour, linestyle=":")

floors_axes.plot([], [], ":", color="0.3", label="without fading")
floors_axes.axhspan(1, 1.5, color="0.9", label="the floors do not fit")
floors_axes.set(ylabel="sum of the floors (shares)", ylim=(0, 1.5))
discount_axes.set(ylabel="minimum discount", ylim=(0.5, 1))
for axes in (floors_axes, discount_axes):
    axes.set(xscale="log", xlim=(0.5, 32), xlabel="Nakagami shape m (lower is deeper fading)")
    axes.set_xticks([0.5, 1, 2, 4, 8, 16, 32], ["0.5", "1\nRayleigh", "2", "4", "8", "16", "32"])
    axes.minorticks_off()
figure.legend(loc="outside lower center", ncols=5, frameon=False)
figure.savefig("fading.png", dpi=130)
