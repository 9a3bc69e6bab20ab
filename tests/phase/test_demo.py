from rtspindle.live.demo import PRE_ROLL_S
from tests.support.cli import rtspindle
from tests.support.live import read_table


def test_the_demo_aims_at_simulated_slow_waves_through_lsl_and_replays_exactly(tmp_path):
    result = rtspindle("demo", "--config", "slow-wave", "--seconds", 10, "--out", tmp_path / "demo")
    assert result.returncode == 0, result.stderr
    assert "SIMULATED N3" in result.stdout
    assert rtspindle("replay", tmp_path / "demo", "--no-report", "--out", tmp_path / "again").returncode == 0
    live, again = (
        [
            (float(row["onset"]), row["due_s"], row["reason"])
            for row in read_table(tmp_path / name)
            if row["trial_type"] in ("stimulus", "withheld")
        ]
        for name in ("demo", "again")
    )
    assert live == again
    # The gates are open from the start, so only a slow machine can hold the first trial back.
    reasons = {reason for onset_s, _, reason in live if onset_s > PRE_ROLL_S}
    assert reasons and reasons <= {"n/a", "late"}
