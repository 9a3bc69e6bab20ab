from rtspindle.protocol.targets.base import Target


class Rule(Target):
    """Its moments come from outside, through `Protocol.offer`."""

    def describe(self) -> str:
        return "at each moment that the rule proposes"
