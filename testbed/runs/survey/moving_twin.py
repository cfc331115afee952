from testbed.runs.survey.points import with_places as with_places  # MOVED
