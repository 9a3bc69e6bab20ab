import numpy as np
import pytest
from scipy import stats

from rtspindle import InputError
from rtspindle.analysis import Night, features, ttv
from rtspindle.analysis.epochs import rejected_epochs
from rtspindle.analysis.gomez_pilar.measures import LABELS
from rtspindle.analysis.statistics import rank_correlation
from rtspindle.scoring.offline.signals import overlap_counts

pytestmark = pytest.mark.filterwarnings("error")


def test_an_epoch_is_rejected_for_two_channels_or_the_only_one():
    peaks_uv = np.random.default_rng(0).normal(80, 10, (100, 3))
    peaks_uv[10, 0] = peaks_uv[20, :2] = 900
    peaks_uv[30] = np.nan
    assert np.flatnonzero(rejected_epochs(peaks_uv)).tolist() == [20]
    assert np.flatnonzero(rejected_epochs(peaks_uv[:, :1])).tolist() == [10, 20]


def test_four_people_in_one_order_are_not_significant():
    assert rank_correlation(np.arange(4.0), np.arange(4.0) ** 2) == pytest.approx(
        {"spearman": 1, "spearman_p": 2 / 24}
    )


def test_features_of_three_real_people(data):
    folder = data / "dreams"
    nights = [
        Night(
            folder / f"excerpt{n}.edf",
            folder / f"Hypnogram_excerpt{n}.txt",
            folder / f"Visual_scoring2_excerpt{n}.txt",
        )
        for n in (1, 3, 5)
    ]
    shares = []
    result = features(nights, progress=shares.append)
    tables = result.tables
    areas = tables["roc"].set_index(["task", "feature"])["auc"]
    assert set(LABELS) < set(areas["spindle_vs_pre"].index)
    assert areas["spindle_vs_pre", "sigma_rp"] > 0.85
    assert areas["pre_vs_ordinary", "sigma_rp"] < 0.65
    assert tables["classifier"].query("task == 'spindle_vs_pre'")["auc"].gt(0.85).tolist() == [True] * 4
    assert set(tables["trials"]["stage"]) <= {"N2", "N3"}
    assert 0.2 < tables["time_resolved"].groupby("time_s")["sigma_rp"].mean().idxmax() < 0.7
    assert any("1-22.5 Hz" in note for note in result.notes)
    assert np.diff(shares).min() > -1e-9
    assert shares[-1] == 1

    tests = tables["tests"].query("unit == 'trial'").set_index("feature")
    pre, spindle = (rows["lzc"] for _, rows in tables["trials"].groupby("period"))
    assert tests.loc["lzc", "wilcoxon_p"] == pytest.approx(stats.wilcoxon(pre, spindle).pvalue)
    assert tests.loc["lzc", "spearman"] == pytest.approx(stats.spearmanr(pre, spindle).statistic)
    assert tests["wilcoxon_p_fdr"].to_numpy() == pytest.approx(
        stats.false_discovery_control(tests["wilcoxon_p"])
    )

    marks_s = np.loadtxt(nights[0].marks, skiprows=1).cumsum(axis=1)
    for period, rows in tables["prediction_trials"].query("person == 'excerpt1'").groupby("period"):
        quiet_s = rows["onset_s"].to_numpy()[:, None] + [-0.999, -0.001 if period == "pre" else 1.999]
        assert not overlap_counts(quiet_s, marks_s).any()


def test_ttv_rises_most_where_the_spindles_are(write_night):
    nights = [
        Night(path, marks=spindles_s) for path, spindles_s in (write_night(f"p{n}", seed=n) for n in range(3))
    ]
    result = ttv(nights)
    rms = result.tables["rms"].pivot_table("ttv_rms", "person", "band")
    assert set(rms.idxmax(axis="columns")) <= {"alpha", "beta-1"}
    assert "gamma" not in rms
    assert "p0: gamma (30-70 Hz) is left out: the Nyquist rate is 50 Hz." in result.notes
    assert result.tables["friedman"]["friedman_chi2"].item() == pytest.approx(
        stats.friedmanchisquare(*rms.T.to_numpy()).statistic
    )
    assert len(result.tables["wilcoxon"]) == 10
    shares = result.tables["scalogram"].pivot_table("share", "frequency_hz", "time_s")
    assert shares.sum().to_numpy() == pytest.approx(1)
    assert 11 <= (shares[0.5] - shares[-1.0]).idxmax() <= 15


def test_the_three_midline_channels_are_the_default(write_night):
    path, _ = write_night(rate_hz=200, labels=("EOG", "EEG Pz", "C3", "Cz", "Fz"))
    rms = ttv(Night(path)).tables["rms"]
    assert list(rms["site"].unique()) == ["Fz", "Cz", "Pz"]
    assert rms["band"].nunique() == 6


def test_a_span_limits_the_trials(write_night):
    path, spindles_s = write_night()
    onsets_s = ttv(Night(path, marks=spindles_s, options={"span": (100, 280)})).tables["spindles"]["onset_s"]
    assert 100 <= onsets_s.min() < onsets_s.max() <= 280


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"marks": np.empty((0, 2))}, "No channel has 5 spindles"),
        ({"marks": [[3.0, 2.0]]}, "a start and a later end"),
        ({"marks": "absent.tsv"}, "There is no file absent.tsv"),
        ({"channels": "Oz"}, 'No channel "Oz"'),
        ({"options": {"codes": "aasm"}}, 'no option "codes"'),
    ],
)
def test_bad_input_is_named(write_night, changes, message):
    with pytest.raises(InputError, match=message):
        features(Night(write_night(seconds=60)[0], **changes))


@pytest.mark.parametrize("nights", [[], "night.edf", None])
def test_anything_but_nights_is_refused(nights):
    with pytest.raises(InputError, match="Give a Night"):
        features(nights)
