"""Writes ears.csv: two simulated hearing tests on both ears of 300 simulated infants."""

from pathlib import Path

import jax

from jaxroc.simulate import Clustered

design = Clustered(clusters=300, size=2, auc=[0.8, 0.72], rho=0.7, prevalence=0.3, marker_rho=0.4)
draw = design.sample(jax.random.key(0))
lines = ["infant,ear,impaired,test_a,test_b"]
for infant, ear, impaired, (a, b) in zip(
    draw.cluster, draw.visit, draw.y_true.tolist(), draw.y_score.tolist(), strict=True
):
    lines.append(f"S{infant + 1:03},{('left', 'right')[ear]},{impaired:d},{a:.2f},{b:.2f}")
Path(__file__).with_name("ears.csv").write_text("\n".join(lines) + "\n")
