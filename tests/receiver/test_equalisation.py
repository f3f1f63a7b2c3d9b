import numpy as np
import pytest
from gnuradio import phasenoise as pn
from gnuradio.phasenoise import _kernels
from gnuradio.phasenoise.receiver.equalisation import turbo
from gnuradio.phasenoise.receiver.equalisation.segments import SegmentedEqualiser
from gnuradio.phasenoise.receiver.synchronisation.synchroniser import Synchroniser
from receiver.bursts import Reception, make_link, receive
from receiver.rooms import make_room

PILOTS = {"pilot_spacing": 16}
ECHO = {"echoes": [(-6, 1.5)]}
# name -> (the room, the loss against the matched-filter bound in dB, the findings and their sizes)
ROOMS = {
    "echo": ({"antennas": 1, "snr_db": 16, "echoes": [(-6, 1)]}, 1.5, {"echo": -6}),
    "far echoes": ({"snr_db": 12, "echoes": [(-3, -8), (-10, 5.6)]}, 1.5, {"echo": -3}),
    "equal echo, no gaps": ({"snr_db": 12, "echoes": [(0, 5)], "gap": 0}, 1.5, {"echo": 0}),
    "faint echo": (
        {"constellation": "64qam", "snr_db": 21, "echoes": [(-22, 3)]},
        0.5,
        {"echo": -22},
    ),
    "echo in 256-QAM": (
        {"constellation": "256qam", "snr_db": 36, "frames": 2} | ECHO,
        1,
        {"echo": -6},
    ),
    "echo, weak antennas": ({"antennas": 8, "snr_db": 7, "frames": 3} | ECHO, 1, {"echo": -6}),
    "echo and phase noise": (
        {"antennas": 3, "snr_db": 12, "spread": 1e-3} | ECHO | PILOTS,
        1.5,
        {"echo": -6},
    ),
    "echo, one oscillator": (
        {"spread": 1e-3, "link": {"oscillators": "shared"}} | ECHO,
        1.5,
        {"echo": -6},
    ),
    "echo, long frame": ({"data_symbols": 3000, "frames": 1, "snr_db": 13} | ECHO, 1, {"echo": -6}),
    "echo, short frames": ({"data_symbols": 40, "frames": 20} | ECHO, 1.5, {"echo": -6}),
    "tone": ({"antennas": 1, "snr_db": 17, "tone_db": 10}, 0.5, {"interference": 10}),
    "faint tone": (
        {"constellation": "64qam", "snr_db": 21, "tone_db": -20},
        0.5,
        {"interference": -20},
    ),
    "narrow interferer": ({"snr_db": 15, "tone_db": 10, "band": 0.02}, 2, {"interference": 10}),
    "tone and phase noise": (
        {"tone_db": 5, "snr_db": 16, "spread": 3e-4} | PILOTS,
        2,
        {"interference": 5},
    ),
    "fading": ({"snr_db": 19, "doppler": 1e-3} | PILOTS, 1, {"fading": None}),
    "fading 64-QAM": (
        {"constellation": "64qam", "snr_db": 28, "doppler": 5e-4},
        1.5,
        {"fading": None},
    ),
    "ramp": ({"ramp": 1e-4}, 0.5, {"frequency-ramp": 1e-4}),
    "slow ramp": ({"ramp": -1e-5}, 0.5, {"frequency-ramp": -1e-5}),
    "step down": ({"antennas": 1, "snr_db": 20, "step_db": -6}, 0.5, {"gain-step": -6}),
    "step up": ({"constellation": "64qam", "snr_db": 21, "step_db": 12}, 0.5, {"gain-step": 12}),
    "deep step": ({"constellation": "qpsk", "snr_db": 8, "step_db": -18}, 0.5, {"gain-step": -18}),
    "small step": (
        {"constellation": "64qam", "snr_db": 21, "step_db": 1.5},
        0.5,
        {"gain-step": 1.5},
    ),
    "imbalance": (
        {"constellation": "64qam", "snr_db": 20, "image": 0.06j},
        0.5,
        {"iq-imbalance": -24.4},
    ),
    "everything": (
        {"tone_db": 5, "ramp": 5e-5, "step_db": -5, "image": 0.05, "spread": 1e-4} | ECHO | PILOTS,
        2,
        {
            "echo": -6,
            "interference": 4,
            "frequency-ramp": 5e-5,
            "gain-step": -5,
            "iq-imbalance": -26,
        },
    ),
}


def errors_of(found, room):
    assert found.count == len(room.payloads)
    return np.count_nonzero(found.indices != room.payloads)


@pytest.mark.parametrize("name", ROOMS)
def test_errors_are_near_the_bound_and_the_causes_are_named(name):
    settings, loss_db, sizes = ROOMS[name]
    room = make_room(**settings)
    found = room.receive()
    assert errors_of(found, room) <= room.allowed_errors(loss_db)
    assert found.findings.keys() == sizes.keys()
    for cause, size in sizes.items():
        finding = found.findings[cause]
        assert finding.antennas == tuple(range(room.link.antennas))
        if size is not None:
            tolerance = {"rel": 0.1} if cause == "frequency-ramp" else {"abs": 1.5}
            assert finding.size == pytest.approx(size, **tolerance)


def test_findings_say_where_and_on_which_antenna():
    room, clean = (make_room(**more) for more in ({"echoes": [(-8, -2.5)], "tone_db": 0}, {}))
    room.samples[:, 0] = clean.samples[:, 0]
    findings = room.receive().findings
    assert findings["echo"].antennas == findings["interference"].antennas == (1,)
    assert findings["echo"].details["delay_symbols"] == pytest.approx(-2.5, abs=0.13)
    assert findings["interference"].details["frequency_hz"] == pytest.approx(0.21, abs=0.011)
    assert "2.5 symbols before the main path, on antenna 1, in 8 of 8" in str(findings["echo"])


def test_a_single_step_in_a_long_stream_is_named():
    room = make_room(frames=110, data_symbols=200, antennas=1, snr_db=20)
    room.samples[4 * (100 + 50 * 344 + 150) :] *= 2
    found = room.receive()
    (finding,) = found.findings.values()
    assert (finding.cause, finding.frames) == ("gain-step", 1)
    assert finding.details["at_symbol"] == pytest.approx(150, abs=1)
    assert errors_of(found, room) <= room.allowed_errors(0.5)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"snr_db": 60},
        {"constellation": "qpsk", "snr_db": 2},
        {"constellation": "qpsk", "snr_db": 25, "spread": 1e-2, "pilot_spacing": 8},
        {"spread": 3e-4, "snr_db": 30},
        {"gap": 0, "pilot_spacing": 1},
        {"payloads": np.tile(np.random.default_rng(1).integers(16, size=400), (30, 1)), "gap": 48},
        {"payloads": np.zeros((30, 400), int)},
    ],
    ids=["plain", "noiseless", "weak", "wild", "wandering", "pilots", "repeated", "padding"],
)
def test_a_flat_channel_has_no_findings(settings):
    found = make_room(**{"frames": 30} | settings).receive()
    assert found.count == 30
    assert not found.findings


def test_a_flat_channel_is_hardly_ever_equalised(monkeypatch):
    tried = counted(monkeypatch, SegmentedEqualiser, "run", lambda _, window, at, *more: len(at))
    room = make_room(frames=200, snr_db=13, data_symbols=300)
    assert errors_of(room.receive(), room) <= room.allowed_errors(0.4)
    assert sum(tried) <= 3


def counted(monkeypatch, owner, name, frames_of):
    """A list that gets the number of frames in each call."""
    counts, method = [], getattr(owner, name)

    def counting(*arguments):
        counts.append(frames_of(*arguments))
        return method(*arguments)

    monkeypatch.setattr(owner, name, counting)
    return counts


def test_strong_qpsk_takes_about_one_pass_and_no_flat_one(monkeypatch):
    passes = counted(monkeypatch, turbo, "refine", lambda stretch, fit, *_: len(fit))
    flat = counted(monkeypatch, Synchroniser, "synchronise", lambda _, window, c: len(c.arrived))
    room = make_room(constellation="qpsk", snr_db=13, frames=30, tone_db=5, step_db=-4, **ECHO)
    found = room.receive()
    assert errors_of(found, room) == 0
    assert found.findings.keys() == {"echo", "interference", "gain-step"}
    assert sum(passes) < 1.5 * 30 and not flat


def test_haste_costs_no_accuracy(monkeypatch):
    room = make_room(constellation="qpsk", snr_db=5.5, frames=40, tone_db=5, step_db=-4, **ECHO)
    hasty = room.receive()
    monkeypatch.setattr(turbo, "_SPARSE", np.inf)
    careful = room.receive()
    wrong, wrong_with_care = (found.indices != room.payloads for found in (hasty, careful))
    assert wrong_with_care.sum() > 50
    # Only the symbols that one of them alone gets wrong scatter.
    assert wrong.sum() - wrong_with_care.sum() < 3 * np.sqrt((wrong ^ wrong_with_care).sum())
    assert hasty.snr_db.mean() == pytest.approx(careful.snr_db.mean(), abs=0.4)


def test_frames_are_flat_again_once_the_echo_ends(monkeypatch):
    sketched = counted(monkeypatch, Synchroniser, "sketch", lambda _, window, c: len(c.arrived))
    echoed, flat = (make_room(snr_db=16, frames=24, **more) for more in (ECHO, {}))
    half = len(flat.samples) // 2
    echoed.samples[half:] = flat.samples[half:]
    found, expected = (room.receive(batch=8000) for room in (echoed, flat))
    assert 8 < sum(sketched) < 18
    assert found.findings["echo"].frames in (12, 13)
    assert np.allclose(found.snr_db[13:], expected.snr_db[13:], atol=0.02)


def test_strong_echoes_suggest_no_step_at_the_ends_of_a_frame():
    room = make_room(constellation="qpsk", snr_db=35, frames=40, gap=10, echoes=[(-1, -6)])
    assert room.receive().findings.keys() == {"echo"}


def test_the_number_of_threads_changes_no_result():
    room, results = make_room(constellation="qpsk", snr_db=6, frames=20, tone_db=5, **ECHO), []
    try:
        for threads in (1, 3):
            _kernels.limit_threads(threads)
            results.append(room.receive().samples)
    finally:
        _kernels.limit_threads(0)
    assert np.array_equal(*results)


@pytest.mark.parametrize(
    "settings",
    [
        {"constellation": "qpsk", "antennas": 1, "snr_db": 7, "echoes": [(-2, 2)]},
        {"snr_db": 11, "echoes": [(-6, 2), (-6, -3)]},
        {"snr_db": 14, "doppler": 1e-3} | PILOTS,
    ],
    ids=["strong echo", "two echoes", "fading"],
)
def test_llrs_predict_the_errors(settings):
    room = make_room(**settings, frames=24)
    llrs = room.receive(soft=True).llrs.astype(float)
    bits = room.payloads[..., None] >> np.arange(llrs.shape[2])[::-1] & 1
    counted, predicted = ((llrs > 0) != bits).sum(), (1 / (1 + np.exp(np.abs(llrs)))).sum()
    assert counted > 100
    # Errors come in pairs, which doubles the variance; the model itself may be off by a quarter.
    assert abs(predicted - counted) < 0.25 * counted + 3 * np.sqrt(2 * counted)


@pytest.mark.parametrize("detector", ["ml", "tracking", "smoothing"])
def test_named_detectors_get_equalised_frames(detector):
    levels = {"snr_db": 20, "channel": "constant", "noise_power": 0.01}
    room = make_room(snr_db=20, frames=3, echoes=[(-2, 1)], pilot_spacing=8, link=levels)
    found = room.receive(detector=detector, known=["snr_db", "gains", "noise_power"])
    assert errors_of(found, room) <= 3


@pytest.mark.parametrize(("settings", "padded"), [(ECHO, 200), (ECHO, 400), ({"tone_db": 5}, 200)])
def test_padding_is_not_taken_for_an_impairment(settings, padded):
    payloads = np.random.default_rng(1).integers(16, size=(4, 400))
    payloads[:, -padded:] = 0
    room = make_room(snr_db=18, payloads=payloads, **settings)
    found = room.receive()
    assert errors_of(found, room) <= room.allowed_errors(1)
    assert len(found.findings) == 1


def test_results_do_not_depend_on_how_the_stream_is_cut():
    room = make_room(tone_db=10, frames=6, **ECHO)
    whole, receiver = room.receive(batch=5000), pn.capture.Receiver(room.link, batch=5000)
    parts = np.array_split(room.samples, 37)
    cut = Reception(
        [result for part in parts for result in receiver.process(part)] + receiver.finish()
    )
    assert np.array_equal(cut.samples, whole.samples)
    assert errors_of(cut, room) <= room.allowed_errors(1.5)


@pytest.mark.parametrize("band", [0, 0.03])
def test_interference_alone_gives_no_frames(band):
    room = make_room(tone_db=60, snr_db=-40, band=band, frames=100, data_symbols=300)
    found = room.receive()
    assert not found.count and not found.losses and not found.findings


def test_late_radios_are_aligned_under_a_tone():
    room = make_room(tone_db=10, frames=10, snr_db=16)
    room.samples[:, 1] = np.roll(room.samples[:, 1], -3000)
    room.samples[-3000:, 1] = 0
    found = room.receive()
    assert found.findings["late-start"].antennas == (1,)
    assert found.findings["late-start"].size == pytest.approx(3000, abs=2)
    assert np.isfinite(found.snr_db[2:]).all()
    assert errors_of(found, room) <= room.allowed_errors(3)


@pytest.mark.parametrize("silent", [slice(250, 330), slice(250, 470)], ids=["pause", "end"])
def test_a_signal_that_stops_is_lost_rather_than_taken_for_a_fade(silent):
    room, noise = make_room(snr_db=20, frames=4, **ECHO), np.random.default_rng(0)
    within = room.samples[4 * (100 + 544) :][4 * silent.start : 4 * silent.stop]
    within[:] = noise.normal(0, 200**-0.5, (len(within), 4)).view(complex)
    found = room.receive()
    assert np.array_equal(found.indices, np.delete(room.payloads, 1, axis=0))
    assert found.causes == ["gap"]


def test_the_sounding_shows_the_echo_and_the_tone():
    room = make_room(antennas=1, snr_db=25, echoes=[(-10, 3)], tone_db=0, frames=2)
    receiver = pn.capture.Receiver(room.link)
    assert receiver.sounding() is None
    receiver.process(room.samples), receiver.finish()
    frequency, (density,), delays, (response,) = receiver.sounding()
    assert 4 * frequency[density.argmax()] == pytest.approx(0.21, abs=0.025)
    assert density.mean() == pytest.approx(np.mean(np.abs(room.samples) ** 2), rel=0.15)
    echo, main = np.abs(response[delays == 3]), np.abs(response[delays == 0])
    assert 20 * np.log10(echo / main) == pytest.approx(-10, abs=0.5)


@pytest.mark.parametrize("level_db", [15, 30, 50])
@pytest.mark.parametrize("antennas", [1, 4])
def test_a_tone_that_the_stream_cuts_off_is_no_alternating_preamble(antennas, level_db):
    random, time = np.random.default_rng(0), np.arange(12_000)[:, None]
    for frequency in (0.125, -0.125, 0.12):
        tone = 10 ** (level_db / 20) * np.exp(2j * np.pi * frequency * time)
        found = receive(
            make_link(antennas), tone + random.normal(size=(len(time), 2 * antennas)).view(complex)
        )
        assert (found.count, found.losses) == (0, [])
