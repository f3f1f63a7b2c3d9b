import tracemalloc

import numpy as np
import pytest
from gnuradio import phasenoise as pn
from gnuradio.phasenoise.receiver.alignment import Alignment
from gnuradio.phasenoise.receiver.validation import overlaps
from gnuradio.phasenoise.receiver.validation.frame_validation import Verdicts
from receiver.bursts import ALTERNATING, Reception, make_capture, make_link, receive

RANDOM = np.random.default_rng(99).integers(4, size=64).tolist()
RANDOM_16 = np.random.default_rng(99).integers(16, size=64).tolist()
SLOTS = 340

# name -> (the link, the capture)
CASES = {
    "weak and strong": ({"samples_per_symbol": 8}, {"snr_db": [-3, 6]}),
    "all weak": ({"antennas": 4}, {"snr_db": 0}),
    "one antenna": ({"antennas": 1}, {"snr_db": 7}),
    "free oscillators": (
        {"antennas": 3, "max_offset": 1 / 3, "skew": 64},
        {"snr_db": [6, -3, -3], "gap": 0},
    ),
    "rounded sample rate": ({}, {"snr_db": [6, 3], "ppm": -1800, "gap": 5}),
    "fractional rate": ({"samples_per_symbol": 2.37, "rolloff": 0.25, "skew": 4}, {"snr_db": 4}),
    "long frames": ({"data_symbols": 20_000}, {"snr_db": [5, 1], "frames": 1, "ppm": [50, -50]}),
    "phase noise": ({"antennas": 4, "preamble": RANDOM}, {"snr_db": 2, "spread": 3e-3}),
    "pilots": (
        {"antennas": 4, "preamble": RANDOM, "pilot_spacing": 7},
        {"snr_db": 3, "spread": 0.04},
    ),
    "shared": (
        {"antennas": 4, "link": {"oscillators": "shared"}, "skew": 1},
        {"snr_db": 2, "spread": 2e-3},
    ),
    "16qam": (
        {"link": {"constellation": "16qam"}, "preamble": RANDOM_16},
        {"snr_db": 11, "spread": 1e-4},
    ),
    "short frames": ({"data_symbols": 30, "skew": 2}, {"snr_db": 3, "frames": 150, "gap": 0}),
}


@pytest.mark.parametrize("case", CASES)
def test_within_one_decibel_of_perfect_synchronisation(case):
    link = make_link(**CASES[case][0])
    capture = make_capture(link, **CASES[case][1])
    found = receive(link, capture.samples)
    assert (found.count, found.losses) == (len(capture.payloads), [])
    allowed = capture.errors_with_perfect_synchronisation(loss_db=1)
    assert allowed > 100
    assert np.count_nonzero(found.indices != capture.payloads) < allowed


def test_an_antenna_at_minus_three_decibels_helps():
    link = make_link()
    capture = make_capture(link, [4, -3], frames=60)
    both, alone = receive(link, capture.samples), receive(make_link(1), capture.samples[:, :1])
    assert not np.isnan(both.snr_db).any()
    errors, more = (np.count_nonzero(r.indices != capture.payloads) for r in (both, alone))
    assert errors < more - 4 * np.sqrt(more)


def test_the_search_pools_antennas_that_are_too_weak_alone():
    capture = make_capture(make_link(8), -4, frames=20)
    assert receive(make_link(8), capture.samples).count == 20
    assert receive(make_link(1), capture.samples[:, :1]).count <= 3


def test_reports_what_each_antenna_received():
    link = make_link(3, 2000, max_offset=1 / 3, skew=100)
    capture = make_capture(link, [20, 10, 0], frames=4, ppm=[50, -50, 0], spread=1e-4)
    scale = np.array([1e-6, 1, 3e4])
    found = receive(link, (capture.samples + np.array([40, -2j, 0])) * scale)
    assert np.abs(found.start - capture.starts).max() < 0.4
    assert np.abs(found.snr_db - [20, 10, 0]).max() < 0.8
    assert np.abs(found.noise_power / scale**2 - 1).max() < 0.15
    # A random walk of phase has a slope of its own: sqrt(spread / symbols) radians per symbol.
    assert np.abs(found.frequency_offset - capture.offsets).max() < 4 * np.sqrt(1e-4 / 2000) / 25
    assert np.abs(found.clock_offset_ppm[:, :2] - [50, -50]).max() < 25
    assert np.median(found.spread) == pytest.approx(1e-4, rel=0.5)


def test_follows_antennas_whose_clocks_carry_them_beyond_the_skew():
    link = make_link(3, link={"snr_db": 15, "phase_noise": "von-mises:1e5", "channel": "constant"})
    apart = pn.capture.Impairments(delay=[0, 2, 4], clock_offset_ppm=[50, -50, 0])
    samples, sent = map(np.concatenate, zip(*pn.capture.emulate(link, 400, apart), strict=True))
    found = receive(link, samples)
    assert np.ptp(found.start[-1]) > 6 * link.waveform.max_skew_samples
    assert np.array_equal(found.indices, sent)
    assert found.snr_db.min() > 13 and not found.losses


@pytest.fixture(scope="module")
def clean():
    return make_capture(make_link(), [18, 14], frames=6)


def test_results_do_not_depend_on_chunks_or_batches(clean):
    whole = receive(clean.link, clean.samples[700:-900])
    assert whole.causes == ["start", "end"]
    for batch, size in [(None, 777), (64, 1), (1000, 4001)]:
        receiver, results = pn.capture.Receiver(clean.link, batch=batch), []
        samples = clean.samples[700:-900]
        for first in range(0, len(samples), size):
            results += receiver.process(samples[first : first + size])
        parts = Reception(results + receiver.finish())
        assert np.array_equal(parts.indices, clean.payloads[1:-1])
        assert np.allclose(parts.start, whole.start, atol=0.02)
        assert parts.causes == whole.causes


def test_a_frame_comes_out_without_waiting_for_the_end(clean):
    receiver = pn.capture.Receiver(clean.link, batch=256)
    end = int(clean.starts[0].max()) + 4 * (SLOTS + 2 * len(ALTERNATING) + 100) + 256
    assert np.array_equal(
        Reception(receiver.process(clean.samples[:end])).indices, clean.payloads[:1]
    )


@pytest.mark.parametrize("missing", [1, 2, 3, 8, 21, 35, 45, 200, 310])
def test_frames_cut_off_by_either_end_are_reported_and_left_out(clean, missing):
    first, last = int(clean.starts[0].min()), int(clean.starts[-1].max()) + 4 * (SLOTS - 1)
    found = receive(clean.link, clean.samples[first + 4 * missing : last - 4 * missing])
    assert np.array_equal(found.indices, clean.payloads[1:-1])
    assert found.causes == ["start", "end"]


def test_frames_that_just_fit_are_whole(clean):
    first, last = int(clean.starts[0].min()), int(clean.starts[-1].max()) + 4 * (SLOTS - 1)
    found = receive(clean.link, clean.samples[first : last + 2])
    assert np.array_equal(found.indices, clean.payloads)
    assert not found.losses


@pytest.mark.parametrize(
    ("gap", "dropped"), [(0, 6), (0, 400), (0, 1000), (60, 24), (60, 500), (400, 300)]
)
def test_locks_again_after_dropped_samples(gap, dropped):
    capture = make_capture(make_link(), [20, 17], frames=5, gap=gap)
    at = int(capture.starts[2, 0]) + 300
    found = receive(capture.link, np.delete(capture.samples, slice(at, at + dropped), axis=0))
    assert np.array_equal(found.indices, capture.payloads[[0, 1, 3, 4]])
    assert found.causes == ["gap"]
    assert found.losses[0].start < at < found.losses[0].stop


def test_a_frame_across_a_marked_gap_is_lost(clean):
    receiver, at = pn.capture.Receiver(clean.link), int(clean.starts[2, 0]) + 900
    results = receiver.process(clean.samples[:at])
    receiver.mark_gap()
    found = Reception(results + receiver.process(clean.samples[at:]) + receiver.finish())
    assert np.array_equal(found.indices, np.delete(clean.payloads, 2, axis=0))
    assert found.causes == ["gap"]


@pytest.mark.parametrize(
    ("offset", "length", "cause"),
    [
        (-20, 250, "no-preamble"),
        (600, 250, "gap"),
        (350, 400, "gap"),
        (750, 160, "gap"),
        (450, 80, "gap"),
    ],
)
def test_a_stretch_of_zeros_costs_one_frame(clean, offset, length, cause):
    samples, at = clean.samples, int(clean.starts[2, 0]) + offset
    samples[at : at + length] = 0
    found = receive(clean.link, samples)
    assert np.array_equal(found.indices, np.delete(clean.payloads, 2, axis=0))
    assert found.causes == [cause]


@pytest.mark.parametrize("gap", [0, 60])
@pytest.mark.parametrize("payload", ["holds the preamble", "constant", "alternating"])
def test_awkward_payloads(payload, gap):
    payloads = np.random.default_rng(1).integers(4, size=(6, 300))
    if payload == "holds the preamble":
        payloads[:, 100:140] = ALTERNATING
    else:
        payloads[:] = [0, 3 * (payload == "alternating")] * 150
    link = make_link(max_offset=0)
    found = receive(link, make_capture(link, 15, gap=gap, payloads=payloads).samples)
    assert np.array_equal(found.indices, payloads)
    assert not found.losses


@pytest.mark.parametrize(
    ("snr", "share", "kept"),
    [(18, 0.985, [0]), (60, 0.985, [1]), (28, 0.972, [1])],
    ids=["made to fit", "as good", "weaker throughout"],
)
def test_only_a_rival_whose_data_fit_displaces_a_sound_frame(snr, share, kept):
    at = Alignment.rough(np.array([[0], [560]]), np.zeros((2, 1)), 4)
    at.amplitude[:, 0], at.share[:] = np.sqrt([62, snr]), [0.985, share]
    yes = np.ones(2, bool)
    verdicts = Verdicts(heard=yes[:, None], plausible=yes, convincing=yes, broken=~yes)
    assert overlaps.choose(at, 340, verdicts, ~yes, np.zeros(2)).kept == kept


@pytest.mark.parametrize("fault", ["zero", "noise", "nan", "huge", "constant", "clipped"])
def test_a_faulty_antenna_does_not_spoil_the_rest(fault):
    capture = make_capture(make_link(3), [5, 4, 25])
    samples = capture.samples
    if fault == "clipped":
        samples[:, 2] = samples[:, 2].copy().view(np.float32).clip(-3, 3).view(np.complex64)
    else:
        wrong = {"zero": 0, "nan": np.nan, "huge": 1e30, "constant": 7}
        samples[:, 2] = wrong.get(fault, 100 * capture.noise[:, 2])
    found, without = receive(capture.link, samples), receive(make_link(2), samples[:, :2])
    errors, alone = (np.count_nonzero(r.indices != capture.payloads) for r in (found, without))
    assert errors <= alone + np.sqrt(alone)
    assert not found.clipped[:, :2].any()
    assert found.clipped[:, 2].all() == (fault == "clipped")
    assert np.isnan(found.snr_db[:, 2]).all() == (fault != "clipped")


@pytest.mark.parametrize("snr_db", [[12], [14, 2], [8, 8]])
def test_bursts_of_interference_lose_no_frame(snr_db):
    capture = make_capture(make_link(len(snr_db)), snr_db, frames=34)
    for frame, start in enumerate(capture.starts[:, 0].astype(int)):
        capture.noise[start + 40 * frame :][:100, 0] *= np.sqrt(1 + 10 ** (snr_db[0] / 10 - 0.3))
    found = receive(capture.link, capture.samples)
    assert (found.count, found.losses) == (34, [])


def test_scattered_nans_are_counted(clean):
    samples = clean.samples
    samples[::97, 1] = np.nan
    receiver = pn.capture.Receiver(clean.link)
    assert np.array_equal(
        Reception(receiver.process(samples) + receiver.finish()).indices, clean.payloads
    )
    assert receiver.unusable.tolist() == [0, len(samples[::97])]


@pytest.mark.parametrize("antennas", [1, 4])
@pytest.mark.parametrize(
    "kind", ["noise", "gain steps", "tone", "impulses", "coarse", "other data"]
)
def test_no_frames_without_a_preamble(kind, antennas):
    random, count = np.random.default_rng(2), 100_000
    samples = random.normal(size=(count, 2 * antennas)).view(complex)
    if kind == "gain steps":
        samples *= 10 ** random.uniform(-3, 3, (100, 1)).repeat(count // 100, axis=0)
    elif kind == "tone":
        samples += 10 * np.exp(2j * np.pi * 0.11 * np.arange(count))[:, None]
    elif kind == "impulses":
        samples[random.integers(count, size=300)] += 1000
    elif kind == "coarse":
        samples = np.round(samples / 4)
    elif kind == "other data":
        samples = make_capture(make_link(antennas, 10_000, preamble=RANDOM), 20, frames=1).samples
    found = receive(make_link(antennas, max_offset=1 / 3), samples)
    assert (found.count, found.losses) == (0, [])


@pytest.mark.parametrize(
    "detector", ["ml", "high-snr", "linear", "feedback", "tracking", "smoothing"]
)
@pytest.mark.parametrize("channel", ["constant", "fading"])
def test_every_detector_decodes_frames_with_pilots(detector, channel):
    link = make_link(
        data_symbols=50, pilot_spacing=8, link={"oscillators": "shared", "channel": channel}
    )
    capture = make_capture(link, 20, frames=3)
    assert np.array_equal(
        receive(link, capture.samples, detector=detector).indices, capture.payloads
    )


@pytest.mark.parametrize(("constellation", "snr_db"), [("qpsk", 4), ("16qam", 11)])
def test_llrs_are_calibrated_and_agree_with_smoothing(constellation, snr_db):
    link = make_link(link={"constellation": constellation})
    capture = make_capture(link, snr_db, frames=30)
    found = receive(link, capture.samples, soft=True)
    smoothed = receive(link, capture.samples, soft=True, detector="smoothing")
    assert np.corrcoef(found.llrs.ravel(), smoothed.llrs.ravel())[0, 1] > 0.99
    bits = capture.payloads[..., None] >> np.arange(link.bits_per_symbol)[::-1] & 1
    expected = (1 / (1 + np.exp(np.abs(found.llrs).clip(max=50)))).sum()
    assert abs(np.count_nonzero((found.llrs > 0) != bits) - expected) < 4 * np.sqrt(expected)


def test_stated_phase_noise_lets_the_search_follow_it():
    link = make_link(4, 100, preamble=RANDOM, pilot_spacing=1, link={"phase_noise": "von-mises:4"})
    capture = make_capture(link, 12, spread=link.laws[0].spread)
    found = receive(link, capture.samples, known=["phase_noise"])
    assert found.count == 20
    assert np.mean(found.indices != capture.payloads) < 0.01


def test_memory_does_not_grow_with_the_stream(clean):
    receiver, samples = (
        pn.capture.Receiver(clean.link, batch=2**15),
        np.tile(clean.samples, (10, 1)),
    )
    tracemalloc.start()
    held = []
    for _ in range(12):
        receiver.process(samples)
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[-1] - held[1] < samples.nbytes / 10


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: pn.capture.Receiver(pn.Link()), "waveform"),
        (lambda: pn.capture.Receiver(make_link(), detector="genie"), "genie"),
        (lambda: pn.capture.Receiver(make_link(), known=["rolloff"]), "known"),
        (lambda: pn.capture.Receiver(make_link(max_offset=0.6)), "half the symbol rate"),
        (lambda: pn.capture.Receiver(make_link(skew=400)), "quarter of a frame"),
        (lambda: pn.capture.Receiver(make_link(64, 10**6)), "at most 67,108,864"),
        (lambda: pn.capture.Receiver(make_link()).process(np.zeros(8)), r"\(samples, 2\)"),
        (lambda: pn.capture.Receiver(make_link(link={"constellation": "256qam"})), "from DC"),
        (lambda: make_link(preamble=[0, 1]), "8 symbols or more"),
        (lambda: make_link(preamble=[4] * 8), "from 0 to 3"),
        (lambda: make_link(samples_per_symbol=1.2), "samples_per_symbol"),
        (lambda: make_link(pilot_spacing=301), "pilot_spacing"),
    ],
)
def test_refuses_what_it_cannot_do(make, message):
    with pytest.raises(pn.InputError, match=message):
        make()
