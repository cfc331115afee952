"""Monte Carlo studies on the twin: a plan of points, trials, a journal, tables and figures."""
