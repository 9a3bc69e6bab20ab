"""Train every model from a data folder: python -m tools.train DATA

It needs the `train` extra. docs/accuracy.md describes the folder.
"""

import argparse
import sys
from pathlib import Path

from rtspindle.detection.weights import WEIGHTS_PATH
from rtspindle.errors import InputError
from tools.training.corpus import load_leads, load_people, require_training_data
from tools.training.recipe import Recipe
from tools.training.weights import save_weights


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m tools.train", description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, default=WEIGHTS_PATH, help="the shipped weights by default")
    parser.add_argument("--keep", type=Path, help="a folder in which networks are kept and reused")
    options = parser.parse_args()
    try:
        people = load_people(options.data)
        require_training_data(people)
    except InputError as error:
        sys.exit(f"Error: {error}")
    from tools.training.networks import TrainedNetworks

    weights = Recipe(
        people, TrainedNetworks(people, load_leads(options.data), options.seed, options.keep)
    ).complete()
    save_weights(options.out, weights)
    print(f"Wrote {options.out}. Thresholds for fast, balanced and precise: {weights['thresholds']}")


if __name__ == "__main__":
    main()
