from testbed.formats.traced.reader import read_traced as read_traced  # MOVED
