"""Values in the wrong unit, and keys by other names."""

import re

import pytest

from testbed.config import config_from_dict, load_config, shipped_configs
from testbed.errors import InputError


def warnings_of(name, *overrides):
    told = []
    load_config(name, overrides, on_notice=told.append)
    return told


@pytest.mark.parametrize(
    ("name", "overrides", "advice"),
    [
        ("paper", "ris.row_spacing_m=13", "mm, write 0.013"),
        ("room", "ris.column_spacing_m=2", "cm, write 0.02"),
        ("paper", "bs.spacing_m=27", "mm, write 0.027"),
        ("paper", "ms.spacing_m=30", "mm, write 0.03"),
        ("paper", "signal.carrier_hz=28e9 ris.row_spacing_m=0.5", "wavelengths, write 0.005353"),
        ("paper", "ris.row_spacing_m=13mm", "in metres, as a bare number"),
        ("paper", "signal.carrier_hz=4.9", "GHz, write 4.9e9"),
        ("room", "signal.carrier_hz=5500 signal.bandwidth_hz=400", "MHz, write 5.5e9"),
        ("paper", "signal.bandwidth_hz=20", "MHz, write 20e6"),
        ("room", "signal.bandwidth_hz=0.4", "GHz, write 400e6"),
        ("paper", "estimator.band_hz=[4.89,4.9]", "GHz, write [4.89e9, 4.9e9]"),
        ("lab-sdr", "radio.sample_rate_hz=100", "MHz, write 100e6"),
        ("room", "twin.cable_delay_s=4.8", "ns, write 4.8e-9"),
        ("room", "twin.cable_delay_s=0.8", "ns, write 8e-10"),
        ("room", "surface.settle_s=100", "ms, write 0.1"),
        ("room", "twin.position_m=[3200,3700,1100]", "mm, write [3.2, 3.7, 1.1]"),
        ("paper", "twin.position_m=[2200,3500,150]", "cm, write [22, 35, 1.5]"),
        ("walk", "twin.waypoints.1.position_m=[30000,35000,1500]", "mm, write [30, 35, 1.5]"),
        ("paper", "ris.position_m=[-6000,8000,20000]", "mm, write [-6, 8, 20]"),
    ],
)
def test_an_impossible_value_is_refused_with_its_likely_unit(name, overrides, advice):
    with pytest.raises(InputError, match=re.escape(advice)):
        load_config(name, overrides.split())


@pytest.mark.parametrize(
    ("name", "override", "advice"),
    [
        ("room", "bs.position_m=[1900,1100,1400]", "mm, write [1.9, 1.1, 1.4]"),
        ("room", "bs.position_m=[190,110,140]", "cm, write [1.9, 1.1, 1.4]"),
        ("room", "ms.height_m=110", "cm, write 1.1"),
        ("room", "signal.bandwidth_hz=400", "MHz, write 400e6"),
        ("room", "surface.settle_s=10", "ms, write 0.01"),
        ("room", "analyser.timeout_s=3000", "ms, write 3"),
        ("room", "twin.mounting.offset_m=[5,-10,5]", "mm, write [0.005, -0.01, 0.005]"),
        ("room", "twin.room.corners_m.1=[7500,5500,3000]", "mm, write [7.5, 5.5, 3]"),
        ("room", "check.max_position_rmse_m=20", "mm, write 0.02"),
        ("walk", "track.interval_s=100", "ms, write 0.1"),
        ("paper", "twin.orientation_deg=[2.3,2.23]", "radians, write [131.78"),
    ],
)
def test_an_unlikely_value_gets_one_warning(name, override, advice):
    (warning,) = warnings_of(name, override)
    assert advice in warning


@pytest.mark.parametrize(
    "overrides",
    [
        "signal.carrier_hz=300e9 signal.bandwidth_hz=20e9 ris.row_spacing_m=0.0005",
        "signal.carrier_hz=144e6 signal.bandwidth_hz=180e3 ris.row_spacing_m=1 bs.spacing_m=2",
        "ris.row_spacing_m=0.003 ris.column_spacing_m=0.2 bs.spacing_m=0.6",
        "signal.subcarriers=1 signal.bandwidth_hz=1",
        "ris.rows=1 ris.row_spacing_m=100",
        "bs.position_m=[0,0,550e3]",
        "bs.position_m=[700,0,30] twin.position_m=[100,50,120]",
        # Map coordinates, with heights above sea level.
        "bs.position_m=[500006,5400000,828] ris.position_m=[500000,5400008,820] "
        "twin.position_m=[500028,5400035,801] twin.scatterers=[]",
    ],
)
def test_an_unusual_bench_passes_without_a_word(overrides):
    assert warnings_of("paper", *overrides.split()) == []


def test_no_shipped_config_is_doubted():
    assert [each for name in shipped_configs() for each in warnings_of(name)] == []


def test_a_stored_config_opens_and_only_a_new_mistake_is_refused():
    stored = load_config("paper").to_dict()
    stored["ris"]["row_spacing_m"] = 13.0
    assert config_from_dict(stored, "old", ["run.seed=1"]).ris.row_spacing_m == 13
    with pytest.raises(InputError, match=r"^old \(with --set\): ris.column_spacing_m = 20 "):
        config_from_dict(stored, "old", ["ris.column_spacing_m=20"])


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("ris.bits", "ris.phase_bits?"),
        ("ms.rows", "ms.antennas or bs.rows or ris.rows?"),
        ("bs.cols", "bs.columns?"),
        ("bs.element_positions_m", "bs.antenna_offsets_m?"),
        ("snr", "twin.snr_db?"),
        ("ris.elements", "ris.rows or ris.columns"),
        ("ris.spacing_m", "ris.row_spacing_m or ris.column_spacing_m?"),
        ("signal.frequency_ghz", "signal.carrier_hz? It is in hertz."),
        ("ms.position", "twin.position_m?"),
        ("ue.antennas", "ms?"),
        ("rsi.rows", "ris?"),
        ("ris_rows", "ris.rows?"),
        ("twin.scatterers.0.rcs", "twin.scatterers.0.cross_section_m2?"),
    ],
)
def test_a_mistyped_key_is_found(typed, meant):
    with pytest.raises(InputError, match=re.escape(f"did you mean {meant}")):
        load_config("paper", [f"{typed}=1"])
