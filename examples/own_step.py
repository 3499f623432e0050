"""Steps of your own: the PCA of spectra, after a variance-stabilising root and Pareto scaling."""

import numpy as np
from common import arguments, everywhere, my_rows, panels, save, say

import distsvd
from distsvd import steps


class Root(steps.Step):
    """Needs only each entry itself."""

    def __init__(self, power):
        self.power = power

    def transform(self, block, learned):
        return block**self.power

    def invert(self, block, learned):
        return np.maximum(block, 0) ** (1 / self.power)


class ParetoScale(steps.Step):
    """Divides each centred column by the root of its deviation, which it learns in one pass."""

    def sums(self, block):
        return {"squares": (block**2).sum(axis=0)}

    def learn(self, sums, rows):
        deviations = np.sqrt(sums["squares"] / (rows - 1))
        return {"divisors": np.sqrt(np.where(deviations > 0, deviations, 1))}

    def transform(self, block, learned):
        return block / learned["divisors"]

    def invert(self, block, learned):
        return block * learned["divisors"]


def spectra(count, seed):
    """Counts in 200 channels, of samples of three kinds that have different peaks."""
    peaks = np.random.default_rng(0).lognormal(2, 1, (3, 200))
    return np.random.default_rng(seed).poisson(peaks[np.arange(count) % 3]).astype(float)


args = arguments(__doc__)
old = spectra(900, seed=1)
new = spectra(30, seed=2)
recipe = [Root(0.5), steps.Center("columns"), ParetoScale()]
model = distsvd.pca(distsvd.RowMatrix(old[my_rows(len(old))]), 2, steps=recipe)

# A saved result has what the steps learned, but not their code, so they are given again.
folder = args.figures / "own-step-result"
model.save(folder, overwrite=True)
scores = distsvd.load_result(folder, steps=recipe).transform(new)

roots = np.sqrt(old)
by_hand = (np.sqrt(new) - roots.mean(axis=0)) / np.sqrt(roots.std(axis=0, ddof=1))
say(f"new samples agree with NumPy: {np.allclose(scores, by_hand @ model.components.T)}")

axes = panels(1, 1, 4.2, 3.4)
axes.scatter(*everywhere(model.scores).T, s=4, linewidths=0, label="fitted")
axes.scatter(*scores.T, s=16, marker="x", label="new")
axes.set(xlabel="PC 1", ylabel="PC 2")
axes.legend()
save(axes, args.figures / "own-step.png")
