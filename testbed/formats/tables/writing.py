from testbed.formats.output import write_table as write_table  # MOVED
