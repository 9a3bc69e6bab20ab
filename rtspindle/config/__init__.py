"""Private: the settings file. Each table has a module of its own; `loading` reads and checks the file."""

from typing import Literal

from rtspindle.config.detector import DetectorSettings
from rtspindle.config.input import InputSettings
from rtspindle.config.output import OutputSettings
from rtspindle.config.protocol import ProtocolSettings
from rtspindle.config.section import Section
from rtspindle.config.stimulator import StimulatorSettings


class Settings(Section, frozen=True):
    version: Literal[1] = 1
    input: InputSettings = InputSettings()
    detector: DetectorSettings = DetectorSettings()
    protocol: ProtocolSettings | None = None
    stimulator: StimulatorSettings = StimulatorSettings()
    output: OutputSettings = OutputSettings()

    @property
    def has_rule(self) -> bool:
        return self.protocol is not None and self.protocol.target == "rule"

    def check(self) -> None:
        """A train that loses clicks to the stimulator's ceilings is another experiment, so it is refused."""
        protocol, limits = self.protocol, self.stimulator
        if protocol is None or protocol.clicks == 1:
            return
        if protocol.shortest_interval_s <= limits.min_interval_s:
            raise ValueError(
                f"the protocol's clicks can be {protocol.shortest_interval_s:g} s apart, and the "
                f"stimulator would drop them: its min_interval_s is {limits.min_interval_s:g}. "
                "Set a shorter one under [stimulator]"
            )
        if protocol.most_per_min > limits.max_per_min:
            raise ValueError(
                f"the protocol can give {protocol.most_per_min} clicks in a minute, and the stimulator "
                f"would drop those over {limits.max_per_min}. Lower max_per_min under [protocol], "
                "or raise it under [stimulator]"
            )
