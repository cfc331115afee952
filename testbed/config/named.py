from testbed.config.overrides import file_keys_set_by as file_keys_set_by  # MOVED
