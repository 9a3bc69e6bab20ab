"""Measure accuracy by person: python -m tools.evaluate DATA [SECTION...]

DATA is the DREAMS Sleep Spindles download as published, or the training folder of docs/accuracy.md. With
the second, networks are trained again without the people that they are tested on.
"""

import argparse
import sys
from pathlib import Path

from rtspindle.errors import InputError
from tools.evaluation import artefacts, onsets, profiles, robustness, sleep, warnings
from tools.evaluation.common import Study
from tools.training.corpus import has_training_data, load_leads, load_people, require_training_data
from tools.training.recipe import Networks, Recipe, ShippedNetworks

SECTIONS = {
    "onsets": onsets.report,
    "artefacts": artefacts.report,
    "warnings": warnings.report,
    "sleep": sleep.report,
    "robustness": robustness.report,
    "profiles": profiles.report,
    "ablations": onsets.report_ablations,
}


def _study(options: argparse.Namespace) -> Study:
    people = load_people(options.data)
    if sum(person.marks is not None for person in people) < 2:
        raise InputError(
            "Leaving one person out takes two DREAMS excerpts or more. Unpack the whole download."
        )
    trains = has_training_data(people) and not options.shipped
    networks: Networks = ShippedNetworks()
    if trains:
        require_training_data(people)
        from tools.training.networks import TrainedNetworks

        networks = TrainedNetworks(people, load_leads(options.data), options.seed, options.keep)
    else:
        people = [person for person in people if person.marks is not None]
        print(
            "The shipped networks, on DREAMS. Thresholds and warning models are fitted without each person.\n"
            "The onset network has never seen DREAMS; the stager has seen excerpts 1, 3-5, 7 and 8."
        )
    if options.plots:
        options.plots.mkdir(parents=True, exist_ok=True)
    return Study(options.data, Recipe(people, networks), options.plots, trains)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m tools.evaluate", description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument(
        "sections", nargs="*", metavar="SECTION", help=f"{', '.join(SECTIONS)}; all by default"
    )
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--keep", type=Path, help="a folder in which trained networks are kept and reused")
    parser.add_argument("--plots", type=Path, help="a folder for the two plots")
    parser.add_argument("--shipped", action="store_true", help="train nothing, even with the training data")
    options = parser.parse_args()
    if unknown := [name for name in options.sections if name not in SECTIONS]:
        parser.error(f"there is no section {unknown[0]}; choose from {', '.join(SECTIONS)}")
    try:
        study = _study(options)
    except InputError as error:
        sys.exit(f"Error: {error}")
    for name in options.sections or SECTIONS:
        if name == "ablations" and not study.trains:
            print("\nThe ablations train networks, so they are left out.")
        else:
            SECTIONS[name](study)


if __name__ == "__main__":
    main()
