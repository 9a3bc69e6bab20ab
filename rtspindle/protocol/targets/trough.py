from rtspindle.detection.phase.aim import Aim
from rtspindle.protocol.targets.slow_wave import SlowWave

NGO_TROUGH_UV = -80.0


class Trough(SlowWave):
    """Ngo's threshold rule, for labs that replicate published studies. It takes every deep trough."""

    def aim(self) -> Aim:
        phase = self.phase
        return Aim("trough", 0.0, phase.lead_s, 0.0, phase.trough_uv or NGO_TROUGH_UV, phase.trough_to_peak_s)

    def describe(self) -> str:
        wait_s = self.phase.trough_to_peak_s
        when = f"{wait_s:g} s" if wait_s else "at the usual peak"
        return f"{when} after each trough under {self.aim().trough_uv:g} µV"
