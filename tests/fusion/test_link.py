import numpy as np
from scipy import stats

from cssense.fusion import link as links
from cssense.fusion.alignment import Sent
from cssense.scenario import Link, Node

NODE = Node("a", channel_gain=0.5)


def sent(slot, count):
    return Sent(slot, np.full((count, 1, 1), 4.0), np.array([[10.0]]), np.array([[4.0]]))


def receive(sent, node, link):
    reports = links.receive(sent, [node], np.array([node.channel_gain]), link)
    return reports.energy[:, 0, 0], reports.link_snr[:, 0]


def test_an_emulated_link_adds_real_noise_of_the_given_variance():
    energy, link_snr = receive(sent(0, 50_000), NODE, Link("emulated", noise_variance=9))
    assert (link_snr == 4 / 9).all()
    assert stats.kstest(energy, stats.norm(1, 3 / 2).cdf).pvalue > 0.001


def test_rayleigh_fading_has_exponential_power_and_holds_for_its_coherence():
    energy, link_snr = receive(sent(0, 60_000), NODE, Link("emulated", fading="rayleigh", coherence_slots=3))
    assert np.array_equal(link_snr[::3], link_snr[2::3])
    assert stats.kstest(link_snr[::3], stats.expon(scale=4).cdf).pvalue > 0.001
    assert stats.kstest((energy - 1) * np.sqrt(link_snr), "norm").pvalue > 0.001


def test_the_link_depends_on_seed_name_and_slot_but_not_on_batches():
    link = Link("emulated", fading="rayleigh", coherence_slots=7)
    whole = receive(sent(5, 100), NODE, link)[0]
    assert np.array_equal(whole, np.r_[receive(sent(5, 33), NODE, link)[0], receive(sent(38, 67), NODE, link)[0]])
    for node, other in (Node("b", channel_gain=0.5), link), (NODE, Link("emulated", 1, "rayleigh", 7, seed=1)):
        assert not np.isin(receive(sent(5, 100), node, other)[0], whole).any()


def test_a_digital_link_only_undoes_the_gain():
    energy, link_snr = receive(sent(0, 3), NODE, Link())
    assert energy.tolist() == [1, 1, 1]
    assert (link_snr == np.inf).all()
