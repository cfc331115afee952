from testbed.tools.doctor.checks import rehearse as rehearse  # MOVED
