"""What every row is given, and the real nights."""

from pathlib import Path
from typing import NamedTuple

import pandas as pd

from rtspindle.analysis import Night, Result

DREAMS = (1, 3, 4, 5, 7, 8)
MARKED_THROUGHOUT = (1, 3, 4, 5)  # by the second expert


class Folders(NamedTuple):
    data: Path
    scratch: Path
    out: Path | None

    def keep(self, name: str, result: Result) -> Result:
        if self.out is not None:
            result.save(self.out / name)
        return result

    def dreams(self, number: int, *experts: int) -> Night:
        folder = self.data / "dreams"
        marks = [folder / f"Visual_scoring{expert}_excerpt{number}.txt" for expert in experts]
        return Night(folder / f"excerpt{number}.edf", folder / f"Hypnogram_excerpt{number}.txt", marks)

    def people(self) -> list[Night]:
        """Everyone with staged N2."""
        stems = [self.data / name for name in ("nights/ucd018", "nights/dynamo", "staged/ucd022")]
        return [*map(self.dreams, DREAMS), *(Night(f"{stem}.edf", f"{stem}_stages.tsv") for stem in stems)]


def show(title: str, table: pd.DataFrame | pd.Series) -> None:
    print(f"\n{title}\n{table.to_string(float_format='{:.3g}'.format, na_rep='')}", flush=True)
