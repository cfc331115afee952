"""Every reason to doubt a fix. Each `Doubt` is made here, and a fix's status follows from them.

| Module | Holds |
|---|---|
| `codes` | the code of each doubt |
| `checks` | the tests of a fix from coherent samples, in the list `CHECKS` |
| `position` | those of any position or direction, and of what a room says |
| `observability` | what a frame cannot show |
| `outside` | doubts that the bench, the tracker or a user's estimator raise |
| `status` | the status, and the guard against numerical failure |

An error that looks like another position leaves no residual. A cable's delay, the elements' group
delay, a turned surface, or a reflection in the feed's own beam and delay cell can give a fix that
is "ok" and wrong until the bench is calibrated.
"""
