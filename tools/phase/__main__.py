"""Train or measure the phase forecasters: python -m tools.phase train|evaluate DATA

It needs the `train` extra. docs/phase.md describes the folder.
"""

import argparse
import importlib.util
import sys
from collections.abc import Callable
from pathlib import Path

from rtspindle.detection.phase.weights import PHASE_WEIGHTS_PATH, load_phase_weights
from rtspindle.detection.weights import load_weights
from rtspindle.errors import InputError
from tools.phase import slow_waves, speed, spindles
from tools.phase.recipe import PhaseRecipe, save_phase_weights
from tools.phase.study import Study

SECTIONS: dict[str, Callable[[Study], None]] = {
    "deep": slow_waves.deep,
    "rates": slow_waves.rates,
    "variants": slow_waves.variants,
    "trains": slow_waves.trains,
    "silence": slow_waves.silence,
    "movements": slow_waves.movements,
    "polarity": slow_waves.polarity,
    "spindle-phase": spindles.spindle_phase,
    "expected-spindle": spindles.expected_spindles,
    "speed": speed.speed,
}


def _options() -> argparse.Namespace:
    shared = argparse.ArgumentParser(add_help=False)
    shared.add_argument("data", type=Path)
    shared.add_argument("--seed", type=int, default=0)
    shared.add_argument("--keep", type=Path, help="a folder in which trained parts are kept and reused")
    parser = argparse.ArgumentParser(prog="python -m tools.phase", description=__doc__)
    commands = parser.add_subparsers(dest="command", required=True)
    train = commands.add_parser("train", parents=[shared], help="on everyone")
    train.add_argument("--out", type=Path, default=PHASE_WEIGHTS_PATH, help="the shipped weights by default")
    evaluate = commands.add_parser("evaluate", parents=[shared], help="leaving people out")
    evaluate.add_argument("--only", nargs="+", choices=SECTIONS, default=list(SECTIONS))
    evaluate.add_argument("--plots", type=Path, help="a folder for the plot")
    evaluate.add_argument("--shipped", action="store_true", help="train nothing, and leave nobody out")
    parser.set_defaults(shipped=False)
    return parser.parse_args()


def _evaluate(recipe: PhaseRecipe, options: argparse.Namespace) -> None:
    if options.plots:
        options.plots.mkdir(parents=True, exist_ok=True)
    shipped = load_weights() | load_phase_weights()
    study = Study(
        options.data, recipe.people, (lambda _: shipped) if options.shipped else recipe.without, options.plots
    )
    for name in options.only:
        SECTIONS[name](study)


def main() -> None:
    options = _options()
    if not options.shipped and importlib.util.find_spec("torch") is None:
        sys.exit('Error: Training needs torch. Install it with: pip install ".[train]"')
    try:
        recipe = PhaseRecipe(options.data, options.seed, options.keep)
    except InputError as error:
        sys.exit(f"Error: {error}")
    if options.command == "evaluate":
        _evaluate(recipe, options)
    else:
        save_phase_weights(options.out, recipe.weights())
        print(f"Wrote {options.out}")


if __name__ == "__main__":
    main()
