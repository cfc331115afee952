"""Instruments that speak their real protocols on loopback, with the twin behind them."""
