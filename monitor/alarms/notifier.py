"""Alarms for someone away from the screen: mail, webhooks and whatever else Apprise can reach."""

import logging
import threading
import time
from collections import deque
from collections.abc import Iterable, Sequence

from monitor.errors import UserError
from monitor.records.alarm import Level
from monitor.records.events import Event, EventKind
from monitor.records.status import SourceState, SourceStatus
from monitor.records.values import iso_time
from monitor.settings.alarms import Notify
from monitor.settings.root import Settings

MOST_WAITING = 200  # changes for each channel. They go as one message, which must stay readable
FIRST_RETRY_S, SLOWEST_RETRY_S = 2.0, 300.0
PAUSE_S = 1.0  # between messages, so that a flood of alarms becomes a few long ones
LAST_CHANCE_S = 2.0  # how long a stop waits for messages on their way
UNDELIVERED = "the message was not delivered: check the url, the login and the network"

log = logging.getLogger(__name__)


class Channel:
    """One `[[alarms.notify]]`. Its URL holds secrets, so it goes by its place in the configuration."""

    def __init__(self, settings: Notify, place: int, machine: str):
        try:
            import apprise
        except ImportError:
            raise UserError('alarms.notify needs apprise: pip install "bladelife[notify]"') from None
        # Their logs quote URLs.
        logging.getLogger("apprise").disabled = True
        logging.getLogger("urllib3").propagate = False
        self.name, self.settings, self._machine = f"notify {place}", settings, machine
        # Apprise's own threads would be waited for at exit.
        self._apprise = apprise.Apprise(asset=apprise.AppriseAsset(async_mode=False, service_timeout=0))
        try:
            understood = self._apprise.add([settings.url.get_secret_value()])
        except Exception:  # its text may quote the URL
            understood = False
        if not understood:
            raise UserError(
                f"alarms.notify[{place}].url: not a URL that Apprise can use. Write one such as "
                "mailtos://USER:PASSWORD@HOST?from=ADDRESS&to=ADDRESS or jsons://HOST/PATH"
            )

    def send(self, title: str, body: str, kind: str = "info") -> bool:
        """Whether it was delivered. Apprise gives a server 4 s to connect and 4 s for each answer."""
        title = _one_line(f"bladelife {self._machine}: {title}")
        try:
            return bool(self._apprise.notify(body, title, kind, body_format="text"))
        except Exception:  # its text may quote the URL
            return False


def channels(settings: Settings) -> list[Channel]:
    return [Channel(each, n, settings.machine.name) for n, each in enumerate(settings.alarms.notify, 1)]


class _Outbox:
    """What waits for one channel, and the thread that sends it."""

    def __init__(self, channel: Channel):
        self.channel, self.failing = channel, False
        self._waiting: deque[Event] = deque()
        self._left_out = 0
        self._told: set[str] = set()
        """The alarms that it has heard of, whose easing and clearing it must hear of too."""
        self._lock, self._news, self._closing = threading.Lock(), threading.Event(), threading.Event()
        self.thread = threading.Thread(target=self._deliver, name=channel.name, daemon=True)

    def offer(self, event: Event) -> None:
        id, change, wanted = event.detail["id"], event.detail["change"], self.channel.settings
        if change == "acknowledged" or event.detail["class"] not in wanted.classes:
            return
        if id not in self._told and Level[event.detail["level"].upper()] < Level[wanted.level.upper()]:
            return
        if change == "cleared":
            self._told.discard(id)
        elif "late" not in event.detail:
            self._told.add(id)
        with self._lock:
            self._waiting.append(event)
            self._trim()
        self._news.set()

    def _trim(self) -> None:
        """The oldest go first, but not the only word of an alarm's danger while there is a choice."""
        while len(self._waiting) > MOST_WAITING:
            last = {(each.detail["id"], each.detail["change"]): each for each in self._waiting}
            repeated = (e for e in self._waiting if last[e.detail["id"], e.detail["change"]] is not e)
            self._waiting.remove(next(repeated, None) or min(self._waiting, key=_urgency))
            self._left_out += 1

    def close(self) -> None:
        self._closing.set()
        self._news.set()

    @property
    def undelivered(self) -> bool:
        return self.failing or self.thread.is_alive()

    def _deliver(self) -> None:
        retry_s = FIRST_RETRY_S
        while True:
            self._news.wait()
            self._news.clear()
            closing = self._closing.is_set()
            self.failing = not self._send_waiting()
            if closing:
                return
            self._closing.wait(retry_s if self.failing else PAUSE_S)
            retry_s = min(2 * retry_s, SLOWEST_RETRY_S) if self.failing else FIRST_RETRY_S
            if self.failing:
                self._news.set()

    def _send_waiting(self) -> bool:
        with self._lock:
            events, left_out = list(self._waiting), self._left_out
            self._waiting, self._left_out = deque(), 0
        if not events or self.channel.send(*_message(events, left_out)):
            return True
        with self._lock:
            self._waiting.extendleft(reversed(events))
            self._left_out += left_out
            self._trim()
        return False


class Notifier:
    """Nothing here waits for a server, and no channel waits for another."""

    def __init__(self, settings: Settings):
        self._outboxes = [_Outbox(channel) for channel in channels(settings)]

    def start(self) -> None:
        for outbox in self._outboxes:
            outbox.thread.start()

    def offer(self, events: Iterable[Event]) -> None:
        for event in events:
            for outbox in self._outboxes if event.kind is EventKind.ALARM else ():
                outbox.offer(event)

    def failures(self) -> tuple[SourceStatus, ...]:
        return tuple(
            SourceStatus(outbox.channel.name, "notify", SourceState.FAILED, UNDELIVERED)
            for outbox in self._outboxes
            if outbox.failing
        )

    def close(self) -> None:
        deadline_s = time.monotonic() + LAST_CHANCE_S
        for outbox in self._outboxes:
            outbox.close()
        for outbox in self._outboxes:
            outbox.thread.join(max(deadline_s - time.monotonic(), 0))
            if outbox.undelivered:
                log.warning(
                    "%s: stopping with alarms undelivered; the event log has them", outbox.channel.name
                )


def _urgency(event: Event) -> int:
    return {"danger": 2, "alert": 1}.get(event.detail["change"], 0)


def _message(events: Sequence[Event], left_out: int) -> tuple[str, str, str]:
    """The title, the body and Apprise's type, which follow the most urgent change."""
    worst, others = max(events, key=_urgency), len(events) + left_out - 1
    lines = [_one_line(f"{iso_time(event.time_ns)} {event.message}") for event in events]
    if left_out:
        lines.append(f"{left_out} more changes are only in the event log.")
    title = f"{worst.detail['change']} {worst.detail['id']}{f', and {others} more' if others else ''}"
    return title, "\n".join(lines), ("success", "warning", "failure")[_urgency(worst)]


def _one_line(text: str) -> str:
    """A name must not begin a header or a line of its own."""
    return " ".join(text.split())
