from testbed.text.tables.writing import write_table as write_table  # MOVED
