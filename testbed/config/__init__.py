"""Configs: TOML files that describe a bench, a frame, the estimator's options and a twin."""

from testbed.config.loading import config_from_dict, load_config, shipped_configs
from testbed.config.model import Config

__all__ = ["Config", "config_from_dict", "load_config", "shipped_configs"]
