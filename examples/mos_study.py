"""Which of three prediction methods is best, and what do an imperfect model and observer cost it?"""

from matplotlib.figure import Figure

import anynoise as an
from anynoise import mos

experiment = mos.Experiment(
    fields=an.Multivariate.parametric(10, mu=0.15, kappa_a=0.6, kappa_b=0.15, length=300),
    predictand=mos.InHouse(4),
    model=mos.ForecastModel(alpha=0.1, beta=2.0, gamma=0.05, noise=0.4),
    observer=mos.Observer.two_parameter(0.25, 0.3),
    prog=mos.Prog.standard(2),
    split="time",
)
skills = mos.inherent_and_apparent(experiment, realisations=20, rng=0)
print(skills.groupby(["skill", "method"])[["a0", "a1"]].mean().round(3), "\n")
print(mos.paired_test(skills, "discriminant", "conditional probability").round(3))

sweeps = {
    "model": ("model noise", {noise: mos.ForecastModel(noise=noise) for noise in (0, 0.5, 1, 2)}),
    "observer": ("observer's α = β", {a: mos.Observer.two_parameter(a, a) for a in (0, 0.1, 0.2, 1 / 3)}),
    "n": ("samples", [60, 150, 400, 1000]),
    "fields": ("fields", {p: an.Multivariate.parametric(p, 0.15, 0.6, 0.15, 300) for p in (6, 20, 40)}),
}
figure = Figure(figsize=(10.5, 4.6), layout="constrained")
panels = figure.subplot_mosaic([["diagram", "model", "observer"], ["diagram", "n", "fields"]], width_ratios=[1.7, 1, 1])
mos.skill_diagram(skills, panels["diagram"])
for name, (label, values) in sweeps.items():
    results = mos.sweep(experiment, realisations=8, rng=0, **{name: values})
    panels[name].plot(results.pivot_table("a0", name, "method"), marker="o")
    panels[name].set(xlabel=label, ylabel="a0")
figure.savefig("mos.png", dpi=80)
