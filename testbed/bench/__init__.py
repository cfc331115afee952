"""From a config's instrument sections to drivers, and to the emulators that stand in for them."""
