"""Train the network, or go on from its checkpoint, and export it: python -m training"""

from __future__ import annotations

import argparse
from pathlib import Path

import torch

from .export import export
from .train import BATCHES_PER_STEP, Training

SHIPPED = Path(__file__).resolve().parents[1] / "src/napari_nlmeans/core/network/weights.onnx"


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=162000, help="in all, with those that the checkpoint has had")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--checkpoint", type=Path, default=Path("training/run.pt"), help="resumed if it exists")
    parser.add_argument("--output", type=Path, default=SHIPPED, help="by default, the package's own weights")
    parser.add_argument("--threads", type=int, default=torch.get_num_threads())
    chosen = parser.parse_args(arguments)

    has_gpu = torch.cuda.is_available()
    torch.set_num_threads(max(chosen.threads // BATCHES_PER_STEP, 1))
    training = Training(chosen.seed, "cuda" if has_gpu else "cpu")
    if chosen.checkpoint.exists():
        training.resume(chosen.checkpoint)
    training.run(chosen.steps, chosen.checkpoint, workers=chosen.threads - 1 if has_gpu else 1)
    export(training.average, chosen.output)


if __name__ == "__main__":
    main()
