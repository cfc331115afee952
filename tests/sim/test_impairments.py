"""Each departure from the ideal bench, against its formula in plain NumPy."""

import numpy as np
import pytest

from drivers import Slot
from estimator.errors import EstimatorError
from estimator.frame import Frame
from estimator.geometry import SPEED_OF_LIGHT_M_S, Scene, array_axis, centred
from sim import World, exact
from sim.impairments import Background, Channels, Elements, Mounting, Oscillator
from testbed.bench.twin import make_twin
from testbed.config import load_config
from testbed.errors import InputError
from testbed.runs.frames.schedule import build_frame
from tests.sim.hashes import FLAWS

ROOM = [
    "signal.bandwidth_hz=400e6",
    "signal.subcarriers=8",
    "bs={position_m=[1.6,-1.2,1.5],antennas=3,axis=[3,4,1]}",
    "ris={position_m=[0,0,1.5],rows=4,columns=5,normal=[4,1,0.5]}",
    "ms.antennas=2",
    "twin.position_m=[2.6,1.1,1.1]",
    "twin.scatterers=[{position_m=[1.6,2.7,2.1],cross_section_m2=2},"
    "{position_m=[3,-2,0.5],cross_section_m2=5}]",
    "twin.noise=false",
]
CONFIG = load_config("paper", ROOM)
LAYOUT, FRAME = CONFIG.layout(), build_frame(CONFIG, 0)
HZ = FRAME.frequencies_hz
BASEBAND_HZ = HZ - LAYOUT.carrier_hz
BS = LAYOUT.bs.position_m + LAYOUT.bs.offsets_m()
MS = CONFIG.twin.position_m + centred(2, LAYOUT.ms.spacing_m)[:, None] * array_axis((132, 128))

both_wavefronts = pytest.mark.parametrize(
    "wave", ["twin.wavefront=plane", "twin.wavefront=spherical"]
)


def twin_of(*overrides, seed=0):
    return make_twin(load_config("paper", [*ROOM, *overrides]), seed)


def made(*overrides, seed=0, capture=0, pilots=FRAME.pilots, profiles=FRAME.profiles):
    return twin_of(*overrides, seed=seed).snapshots(capture, Frame(pilots, profiles, HZ))


def assert_same(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=1e-9 * np.abs(expected).max())


def hop(starts, ends):
    """(subcarriers, starts, ends)."""
    d = np.linalg.norm(np.atleast_2d(starts)[:, None] - np.atleast_2d(ends), axis=-1)
    return np.exp(-2j * np.pi * HZ[:, None, None] * d / SPEED_OF_LIGHT_M_S) / d


def test_spherical_waves_follow_every_distance_and_gains_refer_to_the_centres():
    twin = twin_of("twin.wavefront=spherical")
    truth, ris = twin.truth(2), LAYOUT.ris
    elements = ris.position_m + ris.offsets_m().reshape(-1, 3)
    carrier = list(HZ).index(LAYOUT.carrier_hz)
    incident = 0
    for gain, via in zip(truth.gains, [None, *truth.scatterers_m], strict=True):

        def path(start, end, via=via):
            return hop(start, end) if via is None else hop(start, via) @ hop(via, end)

        centres = path(truth.position_m, ris.position_m) * hop(ris.position_m, BS.mean(axis=0))
        incident += gain / centres[carrier] * path(MS, elements)
    profiles = FRAME.profiles.reshape(FRAME.slots, -1)
    expected = np.einsum("tm,nme,te,neb->tnb", FRAME.pilots, incident, profiles, hop(elements, BS))
    assert_same(twin.snapshots(2, FRAME), expected)
    assert truth == twin_of().truth(2)


def test_spherical_waves_become_plane_far_away_in_a_narrow_band():
    far = ["bs.position_m=[3e4,-1e4,0]", "twin.position_m=[2e4,2e4,1e4]", "twin.scatterers=[]"]
    far += ["signal.bandwidth_hz=1e4"]
    frame = build_frame(load_config("paper", [*ROOM, *far]), 0)
    plane, spherical = (
        twin_of(*far, f"twin.wavefront={wave}").snapshots(0, frame)
        for wave in ("plane", "spherical")
    )
    assert 0 < np.linalg.norm(plane - spherical) < 1e-4 * np.linalg.norm(plane)


@both_wavefronts
def test_slots_have_the_bytes_of_the_whole_capture_with_every_flaw(wave):
    config = load_config("paper", [*FLAWS, wave])
    frame, twin = build_frame(config, 4), make_twin(config, 4)
    wholes = [make_twin(config, 4).snapshots(capture, frame) for capture in range(2)]
    twin.open()
    for index in np.random.default_rng(0).permutation(frame.slots).tolist():
        twin.set_profile(frame.profiles[index])
        for capture, whole in enumerate(wholes):
            samples = twin.measure(Slot(capture, index, frame.pilots[index])).samples
            assert samples.tobytes() == whole[index].tobytes()


def test_the_direct_path_has_its_level_and_its_distances():
    signal = 20 * np.sum(np.abs(twin_of().truth(0).gains) ** 2)
    centre_m = np.linalg.norm(MS.mean(axis=0) - BS.mean(axis=0))
    expected = np.einsum("tm,nmb->tnb", FRAME.pilots, hop(MS, BS)) * centre_m * np.sqrt(10 * signal)
    assert_same(made("twin.background.direct_db=10") - made(), expected)


def test_clutter_has_its_level_and_belongs_to_the_hardware():
    def clutter(own, **run):
        keys = "twin.background.clutter_db=6", f"twin.hardware_seed={own}"
        return made(*keys, **run) - made(**run)

    signal = 20 * np.sum(np.abs(twin_of().truth(0).gains) ** 2)
    power = np.mean([np.abs(clutter(own)) ** 2 for own in range(20)])
    assert power / signal == pytest.approx(10**0.6, rel=0.15)
    assert_same(clutter(0, seed=5, capture=3), clutter(0))
    assert not np.allclose(clutter(0), clutter(1), rtol=0.1, atol=0)


def test_the_adc_leaves_room_for_the_background():
    exact_samples = made("twin.background.direct_db=40")
    error = made("twin.background.direct_db=40", "twin.adc.bits=16") - exact_samples
    assert np.abs(error).max() < 1e-3 * np.abs(exact_samples).max()


@both_wavefronts
def test_element_states_have_loss_drift_and_a_fixed_part(wave):
    keys = "loss_db=[2,5],phase_slope_deg_per_ghz=-255,design_hz=5e9,fixed_reflection_db=-6"
    actual = made(wave, f"twin.elements={{{keys},fixed_reflection_deg=90}}")
    phases = np.angle(FRAME.profiles) % (2 * np.pi)
    sizes = np.interp(np.cos(phases), [-1, 1], [10 ** (-5 / 20), 10 ** (-2 / 20)])
    for n, frequency_hz in enumerate(HZ):
        stretch = 1 - 255 / 180 * (frequency_hz - 5e9) / 1e9
        reflected = sizes * np.exp(1j * phases * stretch) + 1j * 10 ** (-6 / 20)
        assert_same(actual[:, n], made(wave, profiles=reflected)[:, n])


@pytest.mark.parametrize(("kind", "value"), [("stuck", 1), ("absorbing", 0)])
def test_dead_elements_ignore_the_profile_unseen(kind, value):
    keys = f"twin.elements={{dead=[[3,1],[0,4]],dead_kind='{kind}'}}"
    profiles = FRAME.profiles.copy()
    profiles[:, [3, 0], [1, 4]] = value
    assert_same(made(keys), made(profiles=profiles))
    twin = twin_of(keys)
    twin.open()
    assert np.array_equal(twin.set_profile(FRAME.profiles[0]), FRAME.profiles[0])


def test_drawn_flaws_follow_the_hardware_seed_alone():
    def flaws(seed, own):
        keys = ["twin.elements={dead_fraction=0.25,dead_kind='absorbing'}"]
        keys += [f"twin.{end}_channels.phase_std_deg=30" for end in ("bs", "ms")]
        keys += [f"twin.hardware_seed={own}"]
        one_each = {"pilots": np.ones((20, 2)), "profiles": np.eye(20).reshape(20, 4, 5)}
        alone = "twin.scatterers=[]"
        return made(alone, *keys, seed=seed, **one_each) / made(alone, seed=seed, **one_each)

    assert np.count_nonzero(flaws(0, 0)[:, 0, 0]) == 15
    assert_same(flaws(1, 0), flaws(0, 0))
    assert not np.array_equal(flaws(0, 1) == 0, flaws(0, 0) == 0)


@both_wavefronts
def test_channels_cables_and_clock_act_on_every_path(wave):
    def factors(gains_db, phases_deg, delays_s):
        turns = np.array(phases_deg) / 360 - BASEBAND_HZ[:, None] * delays_s
        return 10 ** (np.array(gains_db) / 20) * np.exp(2j * np.pi * turns)

    bs, ms = ([1, 0, -2], [10, -80, 170], [0, 1e-9, -2e-9]), ([0.5, -1], [30, 99], [3e-9, 1e-10])
    keys = ["twin.cable_delay_s=5e-9", "twin.clock_offset_s=-1e-9"] + [
        "twin.{}_channels={{gains_db={},phases_deg={},delays_s={}}}".format(end, *values)
        for end, values in (("bs", bs), ("ms", ms))
    ]
    room = wave, "twin.background={direct_db=0,clutter_db=0}"
    expected = sum(
        made(*room, pilots=FRAME.pilots * np.eye(2)[m]) * factors(*ms)[:, m, None] for m in range(2)
    )
    assert_same(made(*room, *keys), expected * factors(*bs) * factors([0], [0], [4e-9]))


def test_a_random_clock_offset_is_drawn_for_each_capture():
    twin = twin_of("twin.clock_offset_s=5e-9", "twin.clock_spread_s=2e-9")
    offsets_s = [twin.clock_offset_s(capture) for capture in range(200)]
    assert 3e-9 <= min(offsets_s) < 3.1e-9 < 6.9e-9 < max(offsets_s) <= 7e-9
    late = np.exp(-2j * np.pi * BASEBAND_HZ[:, None] * offsets_s[7])
    assert_same(twin.snapshots(7, FRAME), made(capture=7) * late)


def test_the_oscillators_turn_each_slot_as_a_whole():
    long = {"pilots": np.ones((2000, 2)), "profiles": np.ones((2000, 4, 5))}

    def phases_deg(keys):
        ratio = made(f"twin.oscillator={{{keys}}}", **long) / made(**long)
        assert_same(ratio, np.exp(1j * np.angle(ratio[:, :1, :1])) * np.ones_like(ratio))
        return np.degrees(np.unwrap(np.angle(ratio[:, 0, 0])))

    assert_same(phases_deg("frequency_offset_hz=2,slot_s=0.05"), 36 * np.arange(2000))
    assert phases_deg("phase_noise_deg=3").std() == pytest.approx(3, rel=0.06)
    assert np.diff(phases_deg("phase_walk_deg=2")).std() == pytest.approx(2, rel=0.06)


@pytest.mark.parametrize(
    ("turns", "normal", "up"),
    [
        ((90, 0, 0), (0, 1, 0), (0, 0, 1)),
        ((0, 90, 0), (0, 0, -1), (1, 0, 0)),
        ((0, 0, 90), (1, 0, 0), (0, -1, 0)),
        ((90, 90, 90), (0, 0, -1), (1, 0, 0)),
    ],
)
def test_mounting_turns_are_right_handed_and_in_order(turns, normal, up):
    ris = Mounting(*turns).applied(load_config("paper").layout()).ris
    assert (ris.normal, ris.up) == (normal, up)


def test_a_mounting_error_is_a_surface_somewhere_else():
    ris = Mounting(2, -3, 4, (0.1, 0, -0.2)).applied(LAYOUT).ris
    there = ["ris.position_m=[0.1,0,1.3]", f"ris.normal={list(ris.normal)}"]
    keys = "twin.mounting={yaw_deg=2,pitch_deg=-3,roll_deg=4,offset_m=[0.1,0,-0.2]}"
    assert_same(made(keys), made(*there, f"ris.up={list(ris.up)}"))


@both_wavefronts
def test_captures_go_from_place_to_place_under_one_noise_power(wave):
    places = "twin.places=[{position_m=[2,0,1]},{position_m=[4,1,2],orientation_deg=[10,80]}]"
    keys = wave, places, "twin.captures_per_place=2"
    twin = twin_of(*keys, "twin.noise=true")
    truths = [twin.truth(capture) for capture in range(5)]
    assert [truth.position_m[0] for truth in truths] == [2, 2, 4, 4, 2]
    assert [truth.orientation_deg[0] for truth in truths] == [132, 132, 10, 10, 132]
    assert {t.noise_power for t in truths} == {twin_of("twin.noise=true").truth(0).noise_power}
    there = made(wave, "twin.position_m=[4,1,2]", "twin.orientation_deg=[10,80]", capture=3)
    assert np.array_equal(made(*keys, capture=3), there)


def test_the_first_place_stands_in_for_a_missing_position():
    data = CONFIG.to_dict()
    data["twin"] = {"snr_db": 9, "places": [{"position_m": [2, 0, 1], "orientation_deg": [1, 2]}]}
    config = CONFIG.with_data(data)
    assert config.twin.position_m == make_twin(config, 0).truth(0).position_m == (2, 0, 1)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (["twin.elements.dead=[[4,0]]"], r"dead names \[4, 0\].*rows 0 to 3"),
        (["twin.bs_channels.gains_db=[1,2]"], "has 2 values, but bs.antennas is 3"),
        (["twin.places=[{position_m=[2,0,1]},{position_m=[-3,0,1]}]"], "place 1.*behind"),
        (["twin.wavefront=spherical", "signal.subcarriers=9000", "ris.rows=400"], "the limit is"),
        (["twin.oscillator.phase_noise_deg=-1"], "twin.oscillator.phase_noise_deg"),
    ],
)
def test_what_cannot_be_is_refused_with_the_cause(keys, message):
    with pytest.raises(InputError, match=message):
        twin_of(*keys)


@pytest.mark.parametrize(
    ("kind", "keys"),
    [
        (Background, {"clutter_points": 0}),
        (Channels, {"delays_s": (np.nan,)}),
        (Elements, {"dead_fraction": 2}),
        (Mounting, {"yaw_deg": np.inf}),
        (Oscillator, {"phase_walk_deg": -1}),
        (lambda **keys: World(Scene((1, 1, 1)), snr_db=0, **keys), {"wavefront": "round"}),
    ],
)
def test_bad_arguments_are_named(kind, keys):
    with pytest.raises(EstimatorError, match=next(iter(keys))):
        kind(**keys)


def test_turns_undoes_phasor():
    turns = np.random.default_rng(0).uniform(0, 0.9999, 5000)
    np.testing.assert_allclose(exact.turns(3 * exact.phasor(turns)), turns, rtol=0, atol=5e-16)
    edges = np.array([0, 1, 1j, -1, complex(-1, -0.0), -1j, 1 - 1e-16j])
    assert exact.turns(edges).tolist() == [0, 0, 0.25, 0.5, 0.5, 0.75, 0]
