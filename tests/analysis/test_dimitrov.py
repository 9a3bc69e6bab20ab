import numpy as np
import pandas as pd
import pytest
from mne.time_frequency import psd_array_multitaper
from scipy import signal as dsp

from rtspindle import InputError
from rtspindle.analysis import Night, tf_peaks
from rtspindle.analysis.dimitrov import matching, stability
from rtspindle.scoring.offline import multitaper, peaks, wamsley
from rtspindle.scoring.offline.artefacts import without_artefacts
from rtspindle.scoring.offline.detectors import by_wamsley
from rtspindle.scoring.offline.multitaper import spectrogram
from rtspindle.scoring.offline.signals import prepare
from rtspindle.sources.opening import open_recording

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def noise():
    return dsp.lfilter([4], [1, -0.9], np.random.default_rng(0).standard_normal(60_000))


def test_the_spectrogram_agrees_with_mne(noise, monkeypatch):
    monkeypatch.setattr(multitaper, "_FFT_POINTS", 1000)  # a grid that holds MNE's whole hertz
    signal, centres = prepare(noise, 100.0), np.arange(100, 3000, 37)
    frequencies_hz, power = spectrogram(signal, centres, (0.95, 49.5))
    windows = signal.samples_uv[centres[:, None] + np.arange(-50, 50)]
    expected, expected_hz = psd_array_multitaper(
        windows, 100.0, 1, 49, 4, normalization="full", verbose=False
    )
    assert frequencies_hz[::10] == pytest.approx(expected_hz)
    # MNE weighs the three tapers by their eigenvalues (1.00, 1.00, 0.96), and the paper does not.
    assert power[:, ::10] == pytest.approx(expected, rel=0.03)


def test_the_frequency_step_agrees_with_one_search_for_each_spectrum(noise):
    frequencies_hz, power = spectrogram(prepare(noise, 100.0), np.arange(100, 3000, 11), peaks.SPECTRUM_HZ)
    for spectrum, found in zip(power, peaks.frequency_step(frequencies_hz, power).T, strict=True):
        index, about = dsp.find_peaks(spectrum, prominence=0, width=0)
        rows = np.column_stack([about["prominences"], frequencies_hz[index], about["widths"] * 100 / 1024])
        rows = rows[(rows[:, 1] >= 9) & (rows[:, 1] <= 17)]
        assert found == pytest.approx(rows[rows[:, 0].argmax()] if len(rows) else np.zeros(3))


def test_a_burst_gives_its_frequency_and_power(noise):
    samples = noise[:3000] / 20
    samples[1400:1600] += 20 * np.sin(2 * np.pi * 12.5 * np.arange(200) / 100)
    signal = prepare(samples, 100.0)
    found = peaks.find_candidates(signal, signal.usable)
    (best,) = peaks.most_prominent(found, np.array([[10.0, 20.0]]))
    assert found.intervals_s[best] == pytest.approx([14, 16], abs=0.15)
    assert found.frequency_hz[best] == pytest.approx(12.5, abs=1)
    assert 10 ** (found.prominence_db[best] / 10) * found.bandwidth_hz[best] == pytest.approx(
        20**2 / 2, rel=0.15
    )


def test_clustering_keeps_the_prominent_resolved_peaks_in_sigma():
    prominence_db = np.array([1, 2, 1.5, 0, 12, 13, 12, 14.0])
    frequency_hz, bandwidth_hz = np.array([13.0] * 7 + [9.5]), np.array([3.0] * 6 + [1.9, 3.0])
    found = peaks.Peaks(np.arange(8), np.zeros((8, 2)), prominence_db, np.ones(8), frequency_hz, bandwidth_hz)
    assert np.flatnonzero(peaks.is_tf_sigma(found)).tolist() == [4, 5]


def test_muscle_and_movement_are_artefacts(noise):
    samples = noise.copy()
    samples[10_000:10_600] += 30 * np.sin(2 * np.pi * 45 * np.arange(600) / 200)
    samples[40_000:40_600] += 300 * np.sin(2 * np.pi * 4 * np.arange(600) / 200)
    usable = without_artefacts(samples, 200.0).usable
    assert not usable[5000:5300].any()
    assert not usable[20_000:20_300].any()
    assert usable.mean() > 0.95


def test_wamsleys_limits_on_duration_and_separation():
    statistic = np.zeros(2000)
    for first, length in ((100, 29), (300, 30), (360, 30), (420, 30), (800, 300), (1400, 301)):
        statistic[first : first + length] = 5
    assert wamsley.find_spindles(statistic, 100.0).tolist() == [[3.0, 3.3], [4.2, 4.5], [8.0, 11.0]]


def test_the_fringe_of_an_artefact_does_not_raise_wamsleys_threshold(data):
    selection = open_recording(data / "dreams" / "excerpt4.edf").select()  # it ends in a large movement
    samples_uv = selection.read()[:, 0]
    whole, before = (by_wamsley(part, selection.rate_hz) for part in (samples_uv, samples_uv[: 1770 * 200]))
    assert len(whole) == pytest.approx(len(before), rel=0.2)
    assert len(whole) > 30


def test_matching_counts_as_the_paper_says():
    reference_s = np.array([[0.0, 2], [10, 11], [11.5, 12.5], [20, 21]])
    events_s = np.array([[0.0, 1], [1.5, 2], [10, 12], [21, 22]])
    counts = matching.confusion(events_s, reference_s)
    assert counts == {"true_positives": 3, "false_positives": 1, "false_negatives": 1} | dict.fromkeys(
        ("precision", "recall", "f1"), 0.75
    )
    assert matching.overlap_percent(events_s, reference_s) == pytest.approx(100 * (0.5 + 0.25 + 0.5) / 3)


def test_the_steadier_method_is_recognised():
    generator = np.random.default_rng(0)
    trait = generator.normal(10, 2, 17)
    rates = pd.DataFrame(
        {"site": "C3", "recording": f"{person}-{night}", "person": person, "method": method}
        | {"per_minute": trait[person] / share + generator.normal(0, noise)}
        for night in (1, 2)
        for person in range(17)
        for method, share, noise in (("tf-sigma", 1, 0.2), ("wamsley", 3, 0.7))
    )
    table = stability.stability_table(rates).set_index(["x_method", "y_method"]).sort_index()
    assert len(table.loc["wamsley", "tf-sigma"]) == 2
    steady, unsteady = (table.loc[[(method, method)]].iloc[0] for method in ("tf-sigma", "wamsley"))
    assert steady["pearson"] > 0.95 > unsteady["pearson"]
    assert steady["slope_low"] < 1 < steady["slope_high"]
    assert unsteady["tf_sigma_steadier_p"] < 0.05


def test_equally_steady_methods_are_seldom_told_apart():
    generator = np.random.default_rng(0)
    pairs = generator.normal(0, 1, (40, 2, 12, 1)) + generator.normal(0, 1, (40, 2, 12, 2))
    assert sum(stability.steadier_p(*pair) < 0.05 for pair in pairs) <= 5


def test_tf_sigma_peaks_outnumber_and_include_the_marked_spindles(data):
    folder = data / "dreams"
    result = tf_peaks(
        Night(
            folder / f"excerpt{n}.edf",
            folder / f"Hypnogram_excerpt{n}.txt",
            folder / f"Visual_scoring2_excerpt{n}.txt",
        )
        for n in (1, 3, 5)
    )
    rates = result.tables["rates"].groupby("method")[["per_minute", "precision"]].mean()
    assert 2 < rates["per_minute"]["tf-sigma"] / rates["per_minute"]["marks"] < 4
    assert rates["precision"][["marks", "wamsley"]].min() > 0.85
    assert set(result.tables["events"]["stage"]) == {"N2"}
    assert result.tables["best_thresholds"].query("reference == 'tf-sigma'")["threshold"].max() < 1.5
    default = result.tables["sweep"].query("threshold == 4.5 and reference == 'tf-sigma'")
    assert default["per_minute"].mean() == pytest.approx(rates["per_minute"]["wamsley"])
    bins = result.tables["property_bins"].query("method == 'marks' and property == 'prominence_db'")
    assert bins["tf_sigma_per_minute"].sum() == pytest.approx(rates["per_minute"]["tf-sigma"])
    assert (result.tables["properties"].query("property == 'prominence_db'")["paired_t"] > 0).all()


def test_a_night_without_n2_is_refused(write_night, tmp_path):
    (tmp_path / "stages.tsv").write_text("onset\tduration\tstage\n0\t60\tW\n")
    with pytest.raises(InputError, match="clean N2"):
        tf_peaks(Night(write_night(seconds=60)[0], tmp_path / "stages.tsv"))
