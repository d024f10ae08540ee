import numpy as np
import pytest

from eitestd.engine.verdicts.detectors import Appearing, Rank, Sticking, Vanishing, log_ratios


def test_rank_counts_a_tie_as_half():
    assert Rank.among(2.0, np.array([1.0, 2.0, 2.0, 2.0, 5.0])) == Rank(2.5, 5)


@pytest.mark.parametrize("placebos", [0, 1, 19, 29])
def test_every_bet_is_fair_on_uniform_ranks(placebos):
    ratios = np.exp([log_ratios(Rank(ahead, placebos)) for ahead in range(placebos + 1)])
    assert ratios.mean(axis=0) == pytest.approx(1)


def test_bets_stay_fair_whatever_share_of_the_lowest_or_highest_scores_tie():
    for tied in range(2, 21):
        scores = np.maximum(np.arange(20.0), tied - 1)
        for group in (scores, -scores):
            ranks = [Rank.among(group[real], np.delete(group, real)) for real in range(20)]
            assert np.exp([log_ratios(rank) for rank in ranks]).mean(axis=0).max() < 1.01


def test_one_fair_set_of_placebos_keeps_the_budget():
    detector, alarms = Appearing(100), 0
    for step, ahead in enumerate(np.random.default_rng(0).integers(20, size=20_000).tolist()):
        if detector.add(step, Rank(0, 19), Rank(ahead, 19)).fraction >= 1:
            alarms += 1
            detector.restart()
    assert 0 < alarms <= 20_000 / 100


@pytest.mark.parametrize(("shift", "share"), [(0.6, 1), (1.2, 1), (3, 0.9), (3, 0.6), (3, 0.3)])
def test_false_losses_keep_the_budget_however_strong_the_coupling(shift, share):
    rng = np.random.default_rng(0)
    scores = rng.normal(size=(6_000, 30))
    scores[:, 0] += shift * (rng.random(len(scores)) < share)
    detector, alarms = Vanishing(200), 0
    for step, row in enumerate(scores):
        if detector.add(step, Rank.among(row[0], row[1:])).fraction >= 1:
            alarms += 1
            detector.restart(detector.strength)
    assert alarms <= len(scores) / 200


def test_flat_spell_is_evidence_only_for_a_stream_that_was_seldom_flat():
    def evidence_after(flat_before):
        detector = Sticking(10_000)
        return [detector.add(step, flat, flat) for step, flat in enumerate([*flat_before, *[True] * 5])][-1]

    assert evidence_after([False] * 60) == (1.0, 5, 60)
    assert evidence_after([True, False] * 30).fraction < 0.4
