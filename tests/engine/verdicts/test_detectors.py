import numpy as np
import pytest

from eitestd.engine.verdicts import detectors
from eitestd.engine.verdicts.detectors import LOG_RATIOS, Rank, rank_among


def new(dtype):
    return np.zeros(1, dtype)[0]


def ratios_of(scores, real=0):
    rank = rank_among(scores[real], np.delete(scores, real), 0, len(scores) - 1)
    return LOG_RATIOS[rank.placebos, rank.halves_ahead]


def test_rank_counts_a_tie_as_half():
    rank = rank_among(2.0, np.array([9.0, 1.0, 2.0, 2.0 + 1e-12, 2.0 - 1e-12, 5.0, 9.0]), 1, 6)
    assert rank == Rank(halves_ahead=5, placebos=5)


@pytest.mark.parametrize("placebos", [0, 1, 19, 29])
def test_every_bet_is_fair_on_uniform_ranks(placebos):
    ratios = np.exp(LOG_RATIOS[placebos, : 2 * placebos + 1 : 2])
    assert ratios.mean(axis=0) == pytest.approx(1)


def test_bets_stay_fair_whatever_share_of_the_lowest_or_highest_scores_tie():
    for tied in range(2, 21):
        scores = np.maximum(np.arange(20.0), tied - 1)
        for group in (scores, -scores):
            assert np.exp([ratios_of(group, real) for real in range(20)]).mean(axis=0).max() < 1.01


def test_one_fair_set_of_placebos_keeps_the_budget():
    appearing, alarms = new(detectors.APPEARING), 0
    for step, ahead in enumerate(np.random.default_rng(0).integers(20, size=20_000).tolist()):
        unfair, fair = LOG_RATIOS[19, 0], LOG_RATIOS[19, 2 * ahead]
        if detectors.add_appearing(appearing, 100.0, step, unfair, fair, 1.0).fraction >= 1:
            alarms += 1
            detectors.restart_appearing(appearing)
    assert 0 < alarms <= 20_000 / 100


@pytest.mark.parametrize(("shift", "share"), [(0.6, 1), (1.2, 1), (3, 0.9), (3, 0.6), (3, 0.3)])
def test_false_losses_keep_the_budget_however_strong_the_coupling(shift, share):
    rng = np.random.default_rng(0)
    scores = rng.normal(size=(6_000, 30))
    scores[:, 0] += shift * (rng.random(len(scores)) < share)
    vanishing, alarms = new(detectors.VANISHING), 0
    for step, row in enumerate(scores):
        if detectors.add_vanishing(vanishing, 200.0, step, ratios_of(row), 1.0).fraction >= 1:
            alarms += 1
            vanishing["sum"] = 0
    assert alarms <= len(scores) / 200


def test_flat_spell_is_evidence_only_for_a_stream_that_was_seldom_flat():
    def evidence_after(flat_before):
        sticking, flats = new(detectors.STICKING), enumerate([*flat_before, *[True] * 5])
        return [detectors.add_sticking(sticking, 10_000.0, step, flat, flat) for step, flat in flats][-1]

    assert evidence_after([False] * 60) == (1.0, 5, 60)
    assert evidence_after([True, False] * 30).fraction < 0.4
