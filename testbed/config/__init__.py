"""Configs: TOML files that describe a bench, a frame, the estimator's options and a twin.

A config is a TOML file. Wherever a command takes `CONFIG`, give a path or the name of a shipped
config; a file of that name comes first. `ristb config` lists the shipped ones, and
`ristb config paper > mine.toml` copies one.

| Shipped config | Is |
|---|---|
| `paper` | the paper's scene, on the twin |
| `walk` | the same bench, with an MS that walks, turns, is blocked and jumps |
| `room` | a typical lab with one antenna at each end and a network analyser; its twin has walls |
| `robot` | a furnished lab in which time passes: a robot drives, and a person walks |
| `lab-vna` | a bench with a network analyser and switches, and its twin |
| `lab-sdr` | a bench with radios, and its twin |
| `lab-power` | a bench with a generator and a spectrum analyser, and its twin |

`[bs]`, `[ris]` and `[ms]` are always needed. A run also needs `[signal]` and `[frame]`, and either
`[twin]` or hardware. A config names at most one kind of hardware:

- `[surface]` and `[analyser]`, with `[bs_switch]` and `[ms_switch]` for arrays;
- `[surface]` and `[radio]`;
- `[remote]`;
- `bench.driver`.

An address that still holds `CHANGE-ME` is never looked up or opened.
"""

from testbed.config.loader import (
    Config,
    config_from_dict,
    load_config,
    shipped_configs,
    with_run_settings,
)

__all__ = ["Config", "config_from_dict", "load_config", "shipped_configs", "with_run_settings"]
