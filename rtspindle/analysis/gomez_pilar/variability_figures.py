"""The three figures of Gomez-Pilar 2020."""

import pandas as pd
from matplotlib.figure import Figure

from rtspindle.analysis.plotting import count_of_people, mean_with_error, panels, violin


def draw(tables: dict[str, pd.DataFrame], rms_by_person: pd.DataFrame) -> dict[str, Figure]:
    people = count_of_people(len(rms_by_person))
    return {
        "scalogram": _scalogram(tables["scalogram"], people),
        "curves": _curves(tables["curves"], list(rms_by_person.columns), people),
        "rms": _rms(rms_by_person, tables.get("friedman"), people),
    }


def _scalogram(table: pd.DataFrame, people: str) -> Figure:
    # Only the frequencies that every recording holds, or the mean would step where one drops out.
    table = table[table["frequency_hz"] <= table.groupby("recording")["frequency_hz"].max().min()]
    shares = table.pivot_table("share", "frequency_hz", "time_s")
    figure, axes = panels(1, 2, f"Normalised wavelet scalogram ({people})", (4.5, 4.0))
    image, spectrum = axes[0]
    image.get_gridspec().set_width_ratios([4, 1])
    mesh = image.pcolormesh(shares.columns, shares.index, shares, shading="gouraud", norm="log")
    image.axvline(0, color="white", linestyle=":")
    image.set(xlabel="Time from onset (s)", ylabel="Frequency (Hz)")
    spectrum.plot(shares.mean(axis="columns"), shares.index)
    spectrum.set(xlabel="Mean share", xscale="log", ylim=image.get_ylim())
    figure.colorbar(mesh, ax=spectrum, label="Share of the energy", fraction=0.3, aspect=25)
    return figure


def _curves(table: pd.DataFrame, bands: list[str], people: str) -> Figure:
    subsets = table.groupby("spindles", sort=False)
    figure, axes = panels(1, len(subsets), f"Trial-to-trial variability ({people})", (5.0, 4.0))
    for panel, (subset, rows) in zip(axes.flat, subsets, strict=True):
        panel.sharey(axes[0, 0])
        for band, of_band in rows.groupby("band", sort=False):
            curves = of_band.pivot_table("ttv", "person", "time_s").dropna(axis="columns")
            mean_with_error(panel, curves.to_numpy(), curves.columns, str(band), bands.index(str(band)))
        panel.axvline(0, color="grey", linestyle=":")
        title = "All spindles" if subset == "all" else f"Spindles with a {subset}"
        panel.set(title=title, xlabel="Time from onset (s)", ylabel="TTV")
    axes[0, 0].legend(frameon=False)
    return figure


def _rms(by_person: pd.DataFrame, friedman: pd.DataFrame | None, people: str) -> Figure:
    test = "" if friedman is None else f"; Friedman p = {friedman['friedman_chi2_p'].iloc[0]:.2g}"
    figure, axes = panels(1, 1, f"RMS of TTV by band ({people}{test})", (7.0, 4.0))
    for position, (_, values) in enumerate(by_person.items()):
        violin(axes[0, 0], values.dropna().to_numpy(), position)
    axes[0, 0].set(xticks=range(by_person.shape[1]), xticklabels=by_person.columns, ylabel="RMS of TTV")
    axes[0, 0].set_ylim(bottom=0)
    return figure
