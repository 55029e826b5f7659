"""The peer: the same DDPG in PyTorch, with many agents batched as a careful user would."""

from itertools import pairwise

import numpy as np
import torch
from jaxtyping import Complex
from torch import Tensor, nn

from jaxbeam.learners.ddpg import DDPG
from jaxbeam.radio.phases import phasor_table


class Perceptrons(nn.Module):
    """One for each agent. Inputs are [agents, batch, features]."""

    def __init__(self, agents: int, sizes: tuple[int, ...]) -> None:
        super().__init__()
        self.kernels = nn.ParameterList(
            (2 * torch.rand(agents, a, b) - 1) * (3 / a) ** 0.5 for a, b in pairwise(sizes)
        )
        self.biases = nn.ParameterList(torch.zeros(agents, 1, size) for size in sizes[1:])

    def forward(self, x: Tensor, frozen: bool = False) -> Tensor:
        for layer, (kernel, bias) in enumerate(zip(self.kernels, self.biases, strict=True)):
            kernel, bias = (kernel.detach(), bias.detach()) if frozen else (kernel, bias)
            x = torch.baddbmm(bias, x.relu() if layer else x, kernel)
        return x


class TorchDDPG:
    """Agents with exact readings of a fixed cluster each, and of fixed neighbours."""

    def __init__(
        self,
        settings: DDPG,
        bits: int,
        users: Complex[np.ndarray, "agents U M"],
        incoming: Complex[np.ndarray, "agents T M"],
        compiled: bool = False,
    ) -> None:
        agents, _, self.antennas = users.shape
        self.settings, self.levels, self.rows = settings, 2**bits, np.arange(agents)
        self.covariance = (users.mT @ users.conj() / users.shape[1]).astype(np.complex64)
        self.incoming = incoming.mT.astype(np.complex64)
        self.phasors, self.rng = phasor_table(bits).astype(np.complex64), np.random.default_rng(0)
        features = 2 * self.antennas
        self.actor = Perceptrons(agents, (features, *settings.actor_hidden, features))
        self.critic = Perceptrons(agents, (2 * features, *settings.critic_hidden, 1))
        self.actor_optimizer = torch.optim.Adam(
            self.actor.parameters(), settings.actor_learning_rate, fused=True
        )
        self.critic_optimizer = torch.optim.Adam(
            self.critic.parameters(), settings.critic_learning_rate, fused=True
        )
        prepare = torch.compile if compiled else lambda loss: loss
        self.losses = prepare(self._critic_loss), prepare(self._actor_loss)
        self.replay = np.zeros((agents, settings.replay, 2 * features + 1), np.float32)
        self.stored = self.steps = 0
        self.state = self.kept = self.rng.integers(self.levels, size=(agents, self.antennas))
        self.action = np.zeros(self.state.shape, np.float32)
        self.gain, self.interference = np.zeros((agents, 1)), np.full((agents, 1), np.inf)

    def step(self) -> None:
        settings = self.settings
        decay = np.exp(-self.steps / settings.noise_steps)
        sigma = settings.noise_end + (settings.noise_start - settings.noise_end) * decay
        shape = (len(self.rows), 1 + settings.explorers, self.antennas)
        noise = self.rng.standard_normal(shape, np.float32) * np.float32(sigma)
        noise[:, 0] = 0
        radians = self.action[:, None] + noise
        tried = np.rint(radians * (self.levels / (2 * np.pi))).astype(int) & (self.levels - 1)
        phases = np.concatenate([self.kept[:, None], tried], axis=1)
        beams = self.phasors[phases].conj() * self.antennas**-0.5
        gain = ((beams @ self.covariance) * beams.conj()).real.sum(axis=2)
        interference = (np.abs(beams @ self.incoming) ** 2).mean(axis=2)
        self.kept = phases[self.rows, np.argmax(gain / (interference + 1), axis=1)]

        rewarded = (gain[:, 1:] > self.gain) & (interference[:, 1:] < self.interference)
        states = np.repeat(self._encode(self.state)[:, None], shape[1], axis=1)
        slots = (self.stored + np.arange(shape[1])) % settings.replay
        transitions = states, self._encode(tried), 2.0 * rewarded[..., None] - 1
        self.replay[:, slots] = np.concatenate(transitions, axis=2, dtype=np.float32)
        self.stored, self.steps = self.stored + shape[1], self.steps + 1
        self.state, self.gain, self.interference = tried[:, -1], gain[:, -1:], interference[:, -1:]
        self._learn()

    def _learn(self) -> None:
        settings, (critic_loss, actor_loss) = self.settings, self.losses
        picks = self.rng.integers(
            min(self.stored, settings.replay), size=(len(self.rows), settings.batch)
        )
        rows = torch.from_numpy(picks + settings.replay * self.rows[:, None])
        flat = torch.from_numpy(self.replay).flatten(0, 1)
        batch = flat.index_select(0, rows.ravel()).view(*picks.shape, -1)
        self.critic_optimizer.zero_grad()
        critic_loss(batch).backward()
        self.critic_optimizer.step()

        states = batch[:, : settings.actor_batch, : 2 * self.antennas].clone()
        states[:, 0] = torch.from_numpy(self._encode(self.state))
        self.actor_optimizer.zero_grad()
        loss, first = actor_loss(states)
        loss.backward()
        self.actor_optimizer.step()
        real, imag = np.split(first.numpy(), 2, axis=1)
        self.action = np.arctan2(imag, real)

    def _critic_loss(self, batch: Tensor) -> Tensor:
        return (self.critic(batch[..., :-1]) - batch[..., -1:]).square().sum() / batch.shape[1]

    def _actor_loss(self, states: Tensor) -> tuple[Tensor, Tensor]:
        real, imag = self.actor(states).chunk(2, dim=2)
        scale = torch.rsqrt(real * real + imag * imag + 1e-6)
        both = torch.cat([states, real * scale, imag * scale], dim=2)
        value = self.critic(both, frozen=True).sum() / states.shape[1]
        return -value, both[:, 0, 2 * self.antennas :].detach()

    def _encode(self, index: np.ndarray) -> np.ndarray:
        phasors = self.phasors[index]
        return np.concatenate([phasors.real, phasors.imag], axis=-1)
