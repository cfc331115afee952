from testbed.config.loader import find_config as find_config  # MOVED
from testbed.config.loader import read_named_states as read_named_states  # MOVED
from testbed.config.loader import shipped_configs as shipped_configs  # MOVED
