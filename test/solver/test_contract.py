"""What `solve` and `crlb` promise of shapes, missing values and bad input, on both paths."""

import numpy as np
import pytest
from solver_scenes import ROOM, SQUARE, bound, scene, solve, state_of

import cftwlas

pytestmark = [pytest.mark.usefixtures("each_path"), pytest.mark.filterwarnings("error")]
each_method = pytest.mark.parametrize("method", ["robust", "paper", "gauss_newton"])
ONES = np.ones(8)


@each_method
@pytest.mark.parametrize("batch", [(), (1,), (8,), (3, 4), (0,), (2, 0)])
@pytest.mark.parametrize("anchors", [SQUARE, ROOM], ids=["2D", "3D"])
def test_every_field_has_the_batchs_leading_axes(anchors, batch, method):
    dims, s = anchors.shape[1], scene(anchors, int(np.prod(batch)), seed=1, speed=2, sigma=0.01)
    s.request, s.response = s.request.reshape(*batch, 8), s.response.reshape(*batch, 8)
    s.position, s.velocity = s.position.reshape(*batch, dims), s.velocity.reshape(*batch, dims)
    found = solve(s, method=method)
    assert found.position.shape == found.velocity.shape == (*batch, dims)
    assert found.offset_m.shape == found.drift_mps.shape == found.solved.shape == batch
    assert found.covariance.shape == bound(s).shape == (*batch, 2 * dims + 2, 2 * dims + 2)
    assert found.solved.dtype == bool and found.solved.all()
    assert found.position == pytest.approx(s.position, abs=0.5)


@each_method
def test_a_cycle_gives_the_same_alone_as_in_a_batch_of_several_threads_and_chunks(method):
    s = scene(SQUARE, 4500, seed=2, snr=30)
    together = solve(s, method=method)
    for i in (0, 1124, 1125, 2999, 3000, 4499):
        given = s.request[i], s.response[i], s.delay, s.sigma[i], s.sigma[i]
        alone = cftwlas.solve(SQUARE, *given, method=method)
        assert state_of(alone) == pytest.approx(state_of(together)[i], abs=1e-3)
        assert alone.covariance == pytest.approx(together.covariance[i], rel=1e-3, abs=1e-3)


@pytest.mark.parametrize("shape", [(), (1,), (8,), (4, 1), (4, 8), (3, 1, 1), (3, 1, 8), (3, 4, 8)])
def test_sigmas_and_delays_broadcast(shape):
    s = scene(SQUARE, 4, seed=3)
    random = np.random.default_rng(4)
    sigma, delay = random.uniform(0.1, 1, shape), random.uniform(0.01, 0.1, shape)
    full = np.broadcast_arrays(s.request, s.response, delay, sigma, 0.2)
    found = cftwlas.solve(SQUARE, s.request, s.response, delay, sigma, 0.2)
    assert np.array_equal(found.covariance, cftwlas.solve(SQUARE, *full).covariance)
    least = cftwlas.crlb(SQUARE, s.position, [1, 0], delay, sigma, 0.2)
    assert np.array_equal(least, cftwlas.crlb(SQUARE, s.position, [1, 0], *full[2:]))


def test_lists_views_and_read_only_arrays_are_taken_and_nothing_given_is_changed():
    s = scene(SQUARE, 10, seed=5)
    expected = state_of(solve(s))
    plain = [SQUARE.astype(int), s.request, s.response, s.delay]
    frozen = [np.array(value, dtype=float) for value in plain]
    for value in frozen:
        value.flags.writeable = False
    for given in (
        [value.tolist() for value in plain],
        [np.asfortranarray(value) for value in plain],
        [np.repeat(value, 2, axis=-1)[..., ::2] for value in plain],
        [value.astype(">f8") for value in plain],
        frozen,
    ):
        assert np.array_equal(state_of(cftwlas.solve(*given)), expected)
        assert all(np.array_equal(after, before) for after, before in zip(given, plain))


@each_method
@pytest.mark.parametrize("gone", [0, 5])
def test_an_anchor_of_nans_counts_as_absent(gone, method):
    s, kept = scene(SQUARE, 10, seed=6), np.arange(8) != gone
    rest = SQUARE[kept], s.request[:, kept], s.response[:, kept], s.delay[kept]
    expected = cftwlas.solve(*rest, method=method)
    s.request[:, gone] = s.response[:, gone] = np.nan
    found = solve(s, method=method)
    assert state_of(found) == pytest.approx(state_of(expected), abs=1e-4)
    assert found.covariance == pytest.approx(expected.covariance, rel=1e-3, abs=1e-6)
    least = cftwlas.crlb(SQUARE, s.position, s.velocity, np.where(kept, s.delay, np.nan))
    assert least == pytest.approx(cftwlas.crlb(rest[0], s.position, s.velocity, rest[3]))


@each_method
def test_half_an_exchange_still_counts(method):
    s = scene(SQUARE, 10, seed=7)
    s.request[:, 0] = s.response[:, 3] = np.nan
    sigmas = np.full((2, 8), 0.1)
    sigmas[0, 0] = sigmas[1, 3] = np.nan
    found = solve(s, method=method)
    assert found.position == pytest.approx(s.position, abs=0.3)
    least = cftwlas.crlb(SQUARE, s.position, s.velocity, s.delay, *sigmas)
    assert np.einsum("bii->bi", found.covariance) == pytest.approx(
        np.einsum("bii->bi", least), rel=0.01
    )


@each_method
def test_a_bad_cycle_is_unsolved_and_spoils_no_other(method):
    s = scene(SQUARE, 20, seed=8, snr=40)
    clean = solve(s, method=method)
    s.request[0] = s.response[0] = np.nan
    s.request[1, 2:] = s.response[1, 2:] = np.nan
    s.request[2] = s.response[2] = np.inf
    s.response[3] = np.nan
    s.request[4, 1] = 1e300
    s.sigma[5], s.sigma[6] = 0, -1
    found = solve(s, method=method)
    assert found.solved.tolist() == [False] * 7 + [True] * 13
    assert np.isnan(state_of(found)[:7]).all() and np.isnan(found.covariance[:7]).all()
    assert state_of(found)[7:] == pytest.approx(state_of(clean)[7:], abs=1e-4)
    assert not cftwlas.solve(SQUARE, s.request[1], s.response[1], s.delay, method=method).solved


@each_method
@pytest.mark.parametrize("anchors", [SQUARE[:1], SQUARE[:2], np.ones((8, 2)), np.nan * SQUARE])
def test_anchors_that_fix_no_position_give_none(anchors, method):
    s = scene(np.nan_to_num(anchors), 10, seed=9)
    s.anchors = anchors
    assert not solve(s, method=method).solved.any()
    assert np.isinf(bound(s)).all()


@each_method
def test_garbage_never_raises_and_what_is_solved_is_finite(method):
    random = np.random.default_rng(10)
    values = random.normal(size=(5, 300, 8)) * 10.0 ** random.integers(-9, 10, (5, 300, 1))
    odd = random.random(values.shape) < 0.05
    values[odd] = random.choice([np.nan, np.inf, -np.inf, 0, 1e300], odd.sum())
    values[3:] = np.abs(values[3:])
    found = cftwlas.solve(ROOM, *values, method=method)
    assert np.array_equal(np.isfinite(state_of(found)).all(axis=1), found.solved)
    assert np.all(np.einsum("bii->bi", found.covariance[found.solved]) > 0)


@each_method
def test_a_known_height_comes_back_with_no_variance(method):
    s = scene(ROOM, 10, seed=11, speed=2, sigma=0.01, height=1.2)
    s.request[0] = s.response[0] = np.nan
    found = solve(s, method=method, height=1.2)
    assert np.isnan(found.position[0]).all() and np.isnan(found.covariance[0]).all()
    assert found.position[1:] == pytest.approx(s.position[1:], abs=0.05)
    assert np.all(found.position[1:, 2] == 1.2) and not found.velocity[1:, 2].any()
    assert not found.covariance[1:, [2, 5]].any() and not bound(s, height=1.2)[:, [2, 5]].any()


def test_with_no_delay_the_position_is_found_and_the_velocity_is_unknown():
    s = scene(SQUARE, 10, seed=12, delay=0.0)
    found = solve(s)
    assert found.position == pytest.approx(s.position, abs=0.2)
    assert np.all(found.covariance[:, [2, 3, 5], [2, 3, 5]] > 1e12)


def test_gauss_newton_starts_from_a_position_or_a_state_and_counts_its_steps():
    s = scene(SQUARE, 10, seed=13)
    assert np.array_equal(
        state_of(solve(s, method="gauss_newton", initial=s.state, iterations=0)), s.state
    )
    errors = [
        np.abs(
            solve(s, method="gauss_newton", initial=[300, 300], iterations=n).position - s.position
        )
        for n in (1, 8)
    ]
    assert errors[0].max() > 10 and errors[1].max() < 0.3


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"anchors": ONES}, "anchors"),
        ({"anchors": np.ones((8, 4))}, "anchors"),
        ({"anchors": np.ones((0, 2))}, "anchors"),
        ({"anchors": np.ones((3, 8, 2))}, "anchors"),
        ({"anchors": SQUARE.T}, "anchors"),
        ({"request_toa": ONES[:7]}, "request_toa"),
        ({"request_toa": 1.0}, "request_toa"),
        ({"response_toa": ONES[:, None]}, "response_toa"),
        ({"response_toa": []}, "response_toa"),
        ({"delay": np.ones(16)}, "delay"),
        ({"request_toa": np.ones((3, 8)), "response_sigma": np.ones((4, 8))}, "response_sigma"),
        ({"method": "best"}, "method"),
        ({"tag_side": "left"}, "tag_side"),
        ({"height": 1.0}, "height"),
        ({"anchors": ROOM, "height": np.nan}, "height"),
        ({"speed_sigma": -1}, "speed_sigma"),
        ({"anchor_sync_sigma": np.nan}, "anchor_sync_sigma"),
        ({"iterations": -1}, "iterations"),
        ({"initial": [0, 0]}, "initial"),
        ({"method": "gauss_newton", "initial": [0, 0, 0]}, "initial"),
    ],
)
def test_a_wrong_shape_or_option_is_refused_by_name(change, named):
    given = {"anchors": SQUARE, "request_toa": ONES, "response_toa": ONES, "delay": ONES}
    with pytest.raises(ValueError, match=named):
        cftwlas.solve(**{**given, **change})


@pytest.mark.parametrize(
    ("given", "named"),
    [
        (([0, 0, 0], [0, 0], ONES), "position"),
        (([0, 0], 0, ONES), "velocity"),
        ((np.ones((3, 2)), np.ones((4, 2)), ONES), "velocity"),
        (([0, 0], [0, 0], ONES[:5]), "delay"),
    ],
)
def test_the_bound_refuses_a_wrong_shape_by_name(given, named):
    with pytest.raises(ValueError, match=named):
        cftwlas.crlb(SQUARE, *given)
