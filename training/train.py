"""The training loop, and its checkpoints."""

from __future__ import annotations

import copy
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import torch

from .examples import Batches
from .loss import charge
from .muon import Muon
from .network import Network

LEARNING_RATE, WEIGHT_DECAY = 2e-3, 0.03
WARM_UP, LEVEL_SHARE = 60, 0.2  # the rate rises for so many steps, stays for this share of all, and then falls to 0
BATCHES_PER_STEP = 2
LARGEST_GRADIENT = 2.0  # of one batch: a rare patch gives a hundred times the usual
AVERAGED_STEPS = 2000
STEPS_PER_CHECKPOINT = 250


class Training:
    """All that a checkpoint holds. ``average`` has the mean weights of the last steps, and is what ships."""

    def __init__(self, seed: int, device: str = "cpu") -> None:
        torch.manual_seed(seed)
        self.seed, self.device, self.step, self.seconds = seed, device, 0, 0.0
        self.network = Network().to(device, memory_format=torch.channels_last)
        self.average = copy.deepcopy(self.network).requires_grad_(False)
        self.network.in_bfloat16 = device == "cpu" and torch.cpu.get_capabilities().get("avx512_bf16", False)
        self.weights = list(self.network.parameters())
        self.muon = Muon([each for each in self.weights if each.ndim > 1], LEARNING_RATE, WEIGHT_DECAY)
        self.adam = torch.optim.Adam([each for each in self.weights if each.ndim == 1], LEARNING_RATE)
        self.pool = ThreadPoolExecutor(BATCHES_PER_STEP)  # a batch is too small for two cores to share

    def save(self, path: Path) -> None:
        parts = {name: getattr(self, name).state_dict() for name in ("network", "average", "muon", "adam")}
        partial = path.with_suffix(".partial")
        torch.save({**parts, "step": self.step, "seconds": self.seconds}, partial)
        partial.replace(path)

    def resume(self, path: Path) -> None:
        """From a whole checkpoint, or from weights alone, which start a new run."""
        stored = torch.load(path, map_location=self.device)
        self.step, self.seconds = stored.pop("step", 0), stored.pop("seconds", 0.0)
        for name, state in {"network": stored["average"], **stored}.items():
            getattr(self, name).load_state_dict(state)

    def _loss_and_gradients(self, batch: torch.Tensor) -> tuple[float, list[torch.Tensor]]:
        torch.set_flush_denormal(True)  # each thread has its own setting
        truth, noisy = batch.to(self.device)
        loss = charge(truth, noisy, *self.network(noisy))
        gradients = torch.autograd.grad(loss, self.weights)
        size = float(torch.nn.utils.get_total_norm(gradients, error_if_nonfinite=True))
        return loss.item(), [gradient * (LARGEST_GRADIENT / max(size, LARGEST_GRADIENT)) for gradient in gradients]

    def learn(self, batches: list[torch.Tensor], rate: float) -> float:
        """One step. Returns the loss."""
        losses, gradients = zip(*self.pool.map(self._loss_and_gradients, batches), strict=True)
        for weight, *of_batches in zip(self.weights, *gradients, strict=True):
            weight.grad = torch.stack(of_batches).sum(0)
        for optimiser in (self.muon, self.adam):
            optimiser.param_groups[0]["lr"] = rate
            optimiser.step()
        self.step += 1
        for mean, weight in zip(self.average.parameters(), self.weights, strict=True):
            mean.lerp_(weight.detach(), 1 / min(self.step, AVERAGED_STEPS))
        return sum(losses) / len(losses)

    def run(self, steps: int, checkpoint: Path, workers: int = 0) -> None:
        numbers = range(self.step * BATCHES_PER_STEP, steps * BATCHES_PER_STEP)
        batches = iter(torch.utils.data.DataLoader(Batches(self.seed), None, sampler=numbers, num_workers=workers))
        losses, started = [], time.monotonic() - self.seconds
        while self.step < steps:
            rate = LEARNING_RATE * min((self.step + 1) / WARM_UP, 1, (1 - self.step / steps) / (1 - LEVEL_SHARE))
            losses.append(self.learn([next(batches) for _ in range(BATCHES_PER_STEP)], rate))
            if self.step % STEPS_PER_CHECKPOINT == 0 or self.step == steps:
                self.seconds = time.monotonic() - started
                self.save(checkpoint)
                print(f"step {self.step}: loss {sum(losses) / len(losses):.3f} after {self.seconds:.0f} s", flush=True)
                losses.clear()
