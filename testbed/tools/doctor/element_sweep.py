from testbed.tools.doctor.elements import require_testable as require_testable  # MOVED
