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
