"""Algorithm 2: deep Q-learning, with one network and one replay buffer for all agents."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch.optim.swa_utils import AveragedModel

from planning.arrays import Floats, Ints
from planning.satflow_u.game import Game, Sight
from planning.satflow_u.network import QNetwork
from planning.satflow_u.policy import greedy, new_network, seeded_torch
from planning.topology.problem import TopologyProblem


@dataclass(frozen=True)
class TrainingConfig:
    """The first five are the paper's. It leaves the next three open, and lacks the rest."""

    episodes: int = 1000
    target_period: int = 5
    discount: float = 0.95
    batch_size: int = 256
    learning_rate: float = 0.0025
    final_epsilon: float = 0.02
    exploring_share: float = 0.6  # of the episodes, over which epsilon falls from 1
    replay_episodes: int = 300
    averaged_share: float = 0.3  # the result is the mean of this last share of the iterates
    credit: str = "per-agent"
    seed: int = 1

    def epsilon(self, episode: int) -> float:
        return max(1 - episode / (self.exploring_share * self.episodes), self.final_epsilon)


class Episode(NamedTuple):
    """A point of the learning curve: means over the periods, exploration included."""

    episode: int
    epsilon: float
    objective: float
    energy: float
    switching: float
    loss: float


class Trained(NamedTuple):
    weights: dict[str, NDArray[Any]]
    curve: list[Episode]


class _Step(NamedTuple):
    """One transition of every agent."""

    sight: Sight
    choice: Ints
    reward: Floats
    following: Sight | None  # None after the last period


def _play(
    game: Game, network: QNetwork, epsilon: float, random: np.random.Generator
) -> tuple[list[_Step], Floats]:
    """Lines 3 to 14. Returns the transitions, and the mean objective, energy and switching."""
    steps, costs = [], []
    sight: Sight | None = game.reset()
    while sight is not None:
        any_allowed = game.outlook.random_choice(random)
        explores = random.random(len(any_allowed)) < epsilon
        choice = np.where(explores, any_allowed, greedy(network, *sight))
        following, reward, cost = game.step(choice)
        steps.append(_Step(sight, choice, reward, following))
        costs.append((cost.objective, cost.energy, cost.switching))
        sight = following
    return steps, np.mean(costs, axis=0)


def _inputs(picks: Sequence[tuple[Sight, int]], mirror: bool) -> list[torch.Tensor]:
    rows = [
        (scene.nodes[agent], scene.adjacency[agent], switching[agent], scene.allowed[agent])
        for (scene, switching), agent in picks
    ]
    nodes, *rest = (torch.from_numpy(np.stack(column)) for column in zip(*rows, strict=True))
    if mirror:
        # A mirrored LINE embedding is as good as the one found. Showing such ones keeps the
        # network from learning the training traffic's embeddings by heart.
        nodes *= torch.randn(len(nodes), 1, nodes.shape[2]).sign()
    return [nodes, *rest]


def _loss(
    network: QNetwork,
    target: QNetwork,
    batch: Sequence[tuple[_Step, int]],
    discount: float,
    mirror: bool,
) -> torch.Tensor:
    """Eq. 22, with the square that the paper omits."""
    choice = torch.tensor([[step.choice[agent]] for step, agent in batch])
    reward = torch.tensor([step.reward[agent] for step, agent in batch], dtype=torch.float32)
    goes_on = torch.tensor([step.following is not None for step, _ in batch])
    with torch.no_grad():
        ahead = target(*_inputs([(s.following or s.sight, agent) for s, agent in batch], mirror))
    value = network(*_inputs([(s.sight, agent) for s, agent in batch], mirror)).gather(1, choice)
    return (reward + discount * goes_on * ahead.amax(dim=1) - value[:, 0]).square().mean()


def train(
    problems: Sequence[TopologyProblem],
    config: TrainingConfig,
    on_episode: Callable[[Episode], None] = lambda _: None,
) -> Trained:
    """Episodes take the problems in turn: one shell, under different traffic."""
    random = np.random.default_rng(config.seed)
    games = [Game(problem, config.credit) for problem in problems]
    replay: list[_Step] = []
    curve = []
    with seeded_torch(config.seed):
        network = new_network(problems[0])
        target = copy.deepcopy(network)
        averaged = AveragedModel(network)
        optimiser = torch.optim.Adam(network.parameters(), config.learning_rate)
        for episode in range(config.episodes):
            epsilon = config.epsilon(episode)
            steps, costs = _play(games[episode % len(games)], network, epsilon, random)
            replay = (replay + steps)[-config.replay_episodes * len(steps) :]
            picked = random.integers(len(replay), size=config.batch_size)
            agents = random.integers(len(steps[0].choice), size=config.batch_size)
            batch = [(replay[step], agent) for step, agent in zip(picked, agents, strict=True)]
            loss = _loss(network, target, batch, config.discount, mirror=len(games) > 1)
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()
            if (episode + 1) % config.target_period == 0:
                target.load_state_dict(network.state_dict())
            if episode + 1 > (1 - config.averaged_share) * config.episodes:
                averaged.update_parameters(network)
            curve.append(Episode._make([episode + 1, epsilon, *costs.tolist(), loss.item()]))
            on_episode(curve[-1])
    network.load_state_dict(averaged.module.state_dict())
    return Trained(network.arrays(), curve)
