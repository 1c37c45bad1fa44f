"""The shipped JavaScript under Node, against the real decoder."""

import numpy as np
import pytest

from stillwatch_bridge.ble.backlog import BacklogTiming, Batch
from stillwatch_bridge.ble.banglejs import FROM_WATCH, BangleJs
from stillwatch_bridge.ble.driver import DeviceError, Write
from tests.support.bluetooth.bangle import Espruino

MS, HOUR_S = 10**6, 3600
BATCH_S = 18 * 0.08


class Wrist:
    """A watch and the gateway's decoder. Each reading's value tells its true time."""

    def __init__(self, watch):
        self.watch, self.timing, self.driver = watch, BacklogTiming(), None
        self.felt, self.dated, self.is_acknowledging = 0, [], True
        self.booted_ms = -HOUR_S * 1000
        watch("setClock", 1.7e12)

    def connect(self):
        self.driver = BangleJs()
        self.watch("link", True)
        self._type(self.driver.start())

    def disconnect(self):
        self.watch("link", False)
        self.timing.link_ended()
        self.driver = None

    def wear(self, seconds):
        stop = self.felt + round(seconds * 12.5)
        while self.felt < stop:
            numbers = range(self.felt, min(stop, self.felt + (25 if self.driver else 5000)))
            self.watch("feel", [[n * 80, n % 4096 / 4096, n // 4096 / 4096, -1] for n in numbers])
            self.felt = numbers.stop
            self._listen()

    def pause(self, seconds):
        self.felt += round(seconds * 12.5)
        self.watch("reach", self.felt * 80 - 1)

    def received(self):
        """Return the readings' numbers, having checked that each has its true time."""
        xyz = np.concatenate([samples.xyz for samples in self.dated])
        numbers = np.rint(xyz[:, :2] @ [4096, 4096**2]).astype(int)
        t_ms = np.concatenate([samples.t_ns for samples in self.dated]) / MS + self.booted_ms
        assert np.abs(t_ms - numbers * 80).max() < 5
        return numbers.tolist()

    def assert_complete(self, but=()):
        numbers = self.received()
        assert numbers[-1] > self.felt - 40
        assert numbers == [n for n in range(numbers[-1] + 1) if n not in but]

    def _listen(self):
        printed, self.watch.printed = self.watch.printed, []
        newest = None
        for ms, text in printed:
            events = self.driver.notified(FROM_WATCH, text.encode())
            self._type(event for event in events if isinstance(event, Write))
            for newest in (event for event in events if isinstance(event, Batch)):
                self.dated += self.timing.date(newest, (ms - self.booted_ms) * MS)
        if newest and self.is_acknowledging:
            self._type(self.driver.stored(newest))

    def _type(self, writes):
        if text := b"".join(write.data for write in writes):
            self.watch("type", text.decode())


@pytest.fixture
def wrist():
    with Espruino() as watch:
        wrist = Wrist(watch.install())
        wrist.connect()
        wrist.wear(10 * BATCH_S)
        yield wrist


def catch_up(wrist, away_s):
    wrist.connect()
    wrist.wear(away_s / 9 + 10)


def test_in_range_it_streams_without_wearing_the_flash(wrist):
    writes = wrist.watch("writes")
    wrist.wear(300)
    wrist.assert_complete()
    assert wrist.watch("writes") == writes


def test_a_line_fits_the_transmit_buffer(wrist):
    wrist.watch("feel", [[20_000 + n * 80, 0, 0, 1] for n in range(25)])
    assert 200 < len(wrist.watch.printed[0][1]) < 250


def test_a_school_day_is_buffered_and_back_filled_in_order(wrist):
    wrist.disconnect()
    wrist.wear(10 * HOUR_S)
    assert 3e6 < sum(wrist.watch.queue_files().values()) < 4e6
    catch_up(wrist, 10 * HOUR_S)
    wrist.assert_complete()
    assert wrist.watch.queue_files() == {}


def test_nothing_is_freed_without_an_acknowledgement(wrist):
    wrist.is_acknowledging = False
    wrist.wear(600)
    wrist.watch("type", "\x10Stillwatch.ack(1,300);Stillwatch.ack()\n")
    unacknowledged = wrist.received()[180:]
    wrist.disconnect()
    wrist.timing, wrist.dated, wrist.is_acknowledging = BacklogTiming(), [], True
    catch_up(wrist, 600)
    assert set(unacknowledged) < set(wrist.received())
    assert set(np.diff(wrist.received())) == {1}


def test_batches_whose_acknowledgement_was_lost_count_once(wrist):
    wrist.is_acknowledging = False
    wrist.wear(30)
    wrist.disconnect()
    wrist.is_acknowledging = True
    catch_up(wrist, 30)
    wrist.assert_complete()


@pytest.mark.parametrize("is_away", [False, True])
def test_loading_apps_and_updating_ours_lose_nothing(wrist, is_away):
    if is_away:
        wrist.disconnect()
    for _ in range(6):
        wrist.wear(100)
        wrist.watch("load")
    wrist.watch.install()
    if is_away:
        catch_up(wrist, 600)
    wrist.wear(10)
    wrist.assert_complete()


def test_a_flat_battery_costs_only_what_was_in_ram(wrist):
    wrist.disconnect()
    wrist.wear(900)
    died = wrist.felt
    wrist.pause(HOUR_S)
    revived = wrist.felt
    wrist.watch("setClock", 0)
    wrist.watch("crash")
    wrist.wear(300)
    catch_up(wrist, 1200)
    lost_from = max(n for n in wrist.received() if n < revived) + 1
    assert died - lost_from <= 9 * 18
    wrist.assert_complete(but=range(lost_from, revived))


@pytest.mark.parametrize("jump_s", [-HOUR_S, -3, 60, HOUR_S])
def test_setting_the_watch_while_away_misplaces_nothing(wrist, jump_s):
    wrist.disconnect()
    wrist.wear(200)
    wrist.watch("setClock", 1.7e12 + (wrist.felt - 1) * 80 + jump_s * 1000)
    wrist.wear(200)
    catch_up(wrist, 400)
    wrist.assert_complete()


def test_a_stretch_between_two_lost_clocks_is_a_gap_and_not_a_guess(wrist, caplog):
    wrist.disconnect()
    first = wrist.felt
    for _ in range(2):
        stop = wrist.felt
        wrist.watch("setClock", 0)
        wrist.wear(400)
    catch_up(wrist, 800)
    wrist.assert_complete(but=range(first, stop))
    assert "lost its time twice" in caplog.text


def test_a_stretch_between_a_lost_clock_and_a_pause_is_kept(wrist):
    wrist.disconnect()
    wrist.watch("setClock", 0)
    wrist.wear(100)
    paused = wrist.felt
    wrist.pause(60)
    wrist.wear(100)
    catch_up(wrist, 200)
    wrist.assert_complete(but=range(paused, paused + 750))


def test_missed_readings_and_pauses_are_gaps(wrist):
    wrist.disconnect()
    missed = set()
    for seconds in (0.16, 4, 60, 60):
        before = wrist.felt
        wrist.pause(seconds)
        missed |= set(range(before, wrist.felt))
        wrist.wear(5)
    catch_up(wrist, 30)
    wrist.assert_complete(but=missed)


def test_a_full_flash_keeps_the_old_and_reports_the_loss(wrist, caplog):
    wrist.watch("setFlash", 300_000)
    wrist.disconnect()
    wrist.wear(1500)
    catch_up(wrist, 1500)
    numbers = wrist.received()
    [kept] = np.flatnonzero(np.diff(numbers) != 1)
    assert kept > 2 * 250 * 18
    assert numbers[-1] > wrist.felt - 40
    assert "no room" in caplog.text


def test_a_damaged_slot_costs_one_batch(wrist):
    wrist.disconnect()
    wrist.wear(100)
    wrist.watch("damage", "stillwatch.q0", 4 + 30 * 148 + 50)
    catch_up(wrist, 100)
    wrist.assert_complete(but=range(30 * 18, 31 * 18))


def test_a_gateway_that_booted_with_an_old_time_waits_for_the_right_one(wrist):
    wrist.disconnect()
    memory = wrist.timing.memory(wall_offset_ns=0)
    wrist.wear(HOUR_S)
    wrist.booted_ms, wrist.dated = wrist.felt * 80 - 30_000, []
    wrist.timing = BacklogTiming()
    wrist.timing.recall(memory, wall_offset_ns=memory[-1])  # it resumed where it had stopped
    with pytest.raises(DeviceError, match="not to be set yet"):
        catch_up(wrist, 0)
    wrist.disconnect()
    wrist.timing.recall(memory, wall_offset_ns=(HOUR_S * 1000 + wrist.booted_ms) * MS)
    catch_up(wrist, HOUR_S)
    assert wrist.received()[0] == 9 * 18
    assert set(np.diff(wrist.received())) == {1}
