from tests.support.daemons import gaitbelt, walk_file
from tests.support.mosquitto import mosquitto

__all__ = ["gaitbelt", "mosquitto", "walk_file"]
