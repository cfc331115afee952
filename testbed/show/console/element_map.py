from testbed.show.console.calibration import element_map_lines as element_map_lines  # MOVED
