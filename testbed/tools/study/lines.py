from testbed.tools.study.tables import study_lines as study_lines  # MOVED
