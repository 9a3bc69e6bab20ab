from tools.broker import MOSQUITTO, Broker, make_certificate

__all__ = ["MOSQUITTO", "Broker", "make_certificate"]
