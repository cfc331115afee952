"""The command line of a study whose trials are quick."""

STUDY = ["study", "--method", "robust", "--set", "bs.antennas=4", "--set", "ms.rotation=2d"]
