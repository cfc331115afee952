from testbed.runs.survey.moving_twin import with_places as with_places  # MOVED
