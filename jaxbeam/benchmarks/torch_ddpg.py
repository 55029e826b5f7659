"""The baseline: the same DDPG for one beam in plain PyTorch, as a careful user would write it."""

import numpy as np
import torch
from jaxtyping import Complex
from torch import Tensor, nn

from jaxbeam.learners.ddpg import DDPG
from jaxbeam.radio.phases import phasor_table


def perceptron(inputs: int, hidden: tuple[int, ...], outputs: int) -> nn.Sequential:
    layers: list[nn.Module] = []
    for width in hidden:
        layers += [nn.Linear(inputs, width), nn.ReLU()]
        inputs = width
    return nn.Sequential(*layers, nn.Linear(inputs, outputs))


class TorchDDPG:
    """One agent with exact readings of a fixed cluster and fixed neighbours."""

    def __init__(
        self,
        settings: DDPG,
        bits: int,
        users: Complex[np.ndarray, "U M"],
        incoming: Complex[np.ndarray, "T M"],
    ) -> None:
        self.settings, self.levels, self.antennas = settings, 2**bits, users.shape[1]
        self.covariance, self.incoming = users.T @ users.conj() / len(users), incoming
        self.phasors, self.rng = phasor_table(bits), np.random.default_rng(0)
        features = 2 * self.antennas
        self.actor = perceptron(features, settings.actor_hidden, features)
        self.critic = perceptron(2 * features, settings.critic_hidden, 1)
        self.actor_weights = list(self.actor.parameters())
        self.actor_optimizer = torch.optim.Adam(
            self.actor_weights, settings.actor_learning_rate, fused=True
        )
        self.critic_optimizer = torch.optim.Adam(
            self.critic.parameters(), settings.critic_learning_rate, fused=True
        )
        self.replay = np.zeros((settings.replay, 2 * features + 1), np.float32)
        self.stored = self.steps = 0
        self.state = self.kept = self.rng.integers(self.levels, size=self.antennas)
        self.action, self.gain, self.interference = np.zeros(self.antennas), 0.0, np.inf

    def step(self) -> None:
        settings = self.settings
        decay = np.exp(-self.steps / settings.noise_steps)
        sigma = settings.noise_end + (settings.noise_start - settings.noise_end) * decay
        noise = sigma * self.rng.normal(size=(1 + settings.explorers, self.antennas))
        noise[0] = 0
        tried = np.rint((self.action + noise) * self.levels / (2 * np.pi)).astype(int) % self.levels
        phases = np.vstack([self.kept, tried])
        beams = self.phasors[phases].conj() / np.sqrt(self.antennas)
        gain = ((beams @ self.covariance) * beams.conj()).real.sum(axis=1)
        interference = (np.abs(beams @ self.incoming.T) ** 2).mean(axis=1)
        self.kept = phases[np.argmax(gain / (interference + 1))]

        rewarded = (gain[1:] > self.gain) & (interference[1:] < self.interference)
        states = np.tile(self._encode(self.state), (len(tried), 1))
        rows = (self.stored + np.arange(len(tried))) % len(self.replay)
        self.replay[rows] = np.column_stack([states, self._encode(tried), 2 * rewarded - 1])
        self.stored, self.steps = self.stored + len(tried), self.steps + 1
        self.state, self.gain, self.interference = tried[-1], gain[-1], interference[-1]
        self._learn()

    def _learn(self) -> None:
        picks = self.rng.integers(min(self.stored, len(self.replay)), size=self.settings.batch)
        batch = torch.from_numpy(self.replay[picks])
        loss = nn.functional.mse_loss(self.critic(batch[:, :-1]), batch[:, -1:])
        self.critic_optimizer.zero_grad()
        loss.backward()
        self.critic_optimizer.step()

        states = batch[:, : 2 * self.antennas].clone()
        states[0] = torch.from_numpy(self._encode(self.state))
        proposed = self._act(states)
        loss = -self.critic(torch.cat([states, proposed], dim=1)).mean()
        self.actor_optimizer.zero_grad()
        loss.backward(inputs=self.actor_weights)
        self.actor_optimizer.step()
        real, imag = proposed[0].detach().numpy().reshape(2, -1)
        self.action = np.arctan2(imag, real)

    def _act(self, states: Tensor) -> Tensor:
        pairs = self.actor(states).view(len(states), 2, -1)
        return (pairs * torch.rsqrt(pairs.square().sum(dim=1, keepdim=True) + 1e-6)).flatten(1)

    def _encode(self, index: np.ndarray) -> np.ndarray:
        return np.concatenate([self.phasors[index].real, self.phasors[index].imag], axis=-1)
