"""The air and the scores against an independent radio, on ray-traced sites."""

import runpy

import jax
import numpy as np
import pytest
from scenes import bench_scene
from support import asked_channels

from jaxbeam import Air, Codebook, Network, Shifters, Site, evaluate
from jaxbeam.radio import dft_phases, quantize

pytestmark = pytest.mark.slow
EFFECTS = ("wideband", "shifters", "meter", "moving", "traffic")
CASES = [
    *(("canyon", effects) for effects in [(), *((effect,) for effect in EFFECTS), EFFECTS]),
    ("canyon4", EFFECTS),
    ("munich", EFFECTS),
]
READINGS = 4000


def both(shared, name, effects):
    """The peer's radio with steering codebooks, and the same site, air and hardware."""
    path = shared / f"rays/{name}.npz"
    radio = runpy.run_path(shared / "bench.py")["Radio"](path, effects, seed=0)
    for k in range(radio.count):
        radio.deploy(k, np.roll(quantize(dft_phases(16, 16), 3), k, axis=0))
    shifters = Shifters(radio.receiving, radio.sending) if "shifters" in effects else None
    air = Air(**dict.fromkeys(effects, True))
    return radio, Site.from_scene(bench_scene(path)), air, shifters


@pytest.mark.parametrize(("name", "effects"), CASES)
def test_scores_agree(shared, name, effects, monkeypatch):
    radio, site, air, shifters = both(shared, name, effects)
    scores = evaluate(site, Codebook(np.array([radio.codebooks]), 3), air, shifters)

    class EvenDraws:
        """The peer's 512 random draws of the neighbours' beams err by up to 0.03. These do not."""

        shuffle = np.random.default_rng(0).permutation

        def choice(self, beams, draws, p):
            return self.shuffle(np.searchsorted(np.cumsum(p), (np.arange(draws) + 0.5) / draws))

    monkeypatch.setattr(np.random, "default_rng", lambda _: EvenDraws())
    ours, theirs = scores.all_figures.mean, radio.score()
    assert {figure: ours[figure] for figure in theirs} == pytest.approx(theirs, abs=0.01)


@pytest.mark.parametrize(("name", "effects"), CASES)
def test_the_mean_and_variance_of_readings_agree(shared, name, effects):
    radio, site, air, shifters = both(shared, name, effects)
    key, codebooks = jax.random.PRNGKey(0), np.array(radio.codebooks)
    network = Network.of(key, site, air).replace(shifters=shifters)
    read = jax.jit(lambda network, *rows: network.cell(0, codebooks).read(key, *rows))
    channels = asked_channels(network)[0].sum(axis=1)
    # The user's best beam, and the quietest: there the user and the noise are not drowned.
    theirs = int(np.argmax((abs(radio.users[0][:200]) ** 2).sum(axis=(1, 2))))
    ours = int(abs(channels - radio.users[0][theirs]).sum(axis=(1, 2)).argmin())
    best = codebooks[0, radio._gains(0)[theirs].mean(axis=0).argmax()]
    trials = np.random.default_rng(0).integers(8, size=(300, 16))
    heard = radio.read(0, np.repeat(trials, 20, axis=0), np.full(6000, -1))
    for setting in (best, trials[heard.reshape(300, 20).mean(axis=1).argmin()]):
        for users in ((ours, theirs), (-1, -1)):
            phases = np.tile(setting, (READINGS, 1))
            mine = np.asarray(read(network, phases, np.full(READINGS, users[0])), float)
            dbm = radio.read(0, phases, np.full(READINGS, users[1]))
            peer = 10 ** ((dbm - radio.stated_noise_dbm) / 10)
            for first, second in ((mine, peer), (np.log(mine), np.log(peer))):
                for a, b in (
                    (first, second),
                    ((first - first.mean()) ** 2, (second - second.mean()) ** 2),
                ):
                    assert abs(a.mean() - b.mean()) < 4 * np.sqrt((a.var() + b.var()) / READINGS)
