"""The `alerts` section."""

import re
from collections import Counter
from typing import Annotated, Literal, Self
from urllib.parse import SplitResult, urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, SecretStr, model_validator

from eitestd.config.apprise import load_service
from eitestd.config.base import Duration, Section, TopicName, default_duration
from eitestd.config.inputs import check_timezone
from eitestd.config.security import GuardedSection, Secret, Tls
from eitestd.model.times import MILLISECOND

ReceiverKind = Literal["alertmanager", "webhook", "topic", "apprise"]
Subject = Literal["faults", "transitions"]

SUBJECTS: tuple[Subject, ...] = ("faults", "transitions")
_KINDS: tuple[ReceiverKind, ...] = ("alertmanager", "webhook", "topic", "apprise")
_OWN_LABELS = ("alertname", "severity", "monitor", "site", "stream")


def _split(url: str) -> SplitResult:
    try:
        parts = urlsplit(url)
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0 and url.split() == [url]:
            return parts
    except ValueError:
        pass  # Its text quotes the URL.
    raise ValueError(
        "is not a URL; write http://HOST:PORT/PATH or https://..., and percent-encode a password"
    )


def _receiver_url(url: SecretStr) -> SecretStr:
    _split(url.get_secret_value())
    return url


def _apprise_url(url: SecretStr) -> SecretStr:
    load_service(url.get_secret_value())
    return url


def _subjects(value: object) -> tuple[Subject, ...]:
    given = SUBJECTS if value == "both" else value if isinstance(value, list | tuple) else [value]
    if not given or any(subject not in SUBJECTS for subject in given):
        raise ValueError("is not something to send; write faults, transitions or both")
    return tuple(subject for subject in SUBJECTS if subject in given)


def _external_url(url: str) -> str:
    parts = _split(url)
    if "@" in parts.netloc or parts.query or parts.fragment:
        raise ValueError("goes into every alert; give it no password, query or fragment")
    return url.rstrip("/")


def _token(token: SecretStr) -> SecretStr:
    if not re.fullmatch(r"[!-~]+", token.get_secret_value()):
        raise ValueError(
            'holds a space or a character that HTTP cannot send; give it alone, without "Bearer"'
        )
    return token


def _labels(labels: dict[str, str]) -> dict[str, str]:
    for name in labels:
        if name in _OWN_LABELS:
            raise ValueError(f"every alert sets {name} itself; choose another label")
        if not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name):
            raise ValueError(f'"{name}" is not a label name; use letters, digits and _')
    return labels


ReceiverUrl = Annotated[Secret, AfterValidator(_receiver_url)]
Subjects = Annotated[
    tuple[Subject, ...],
    BeforeValidator(_subjects, json_schema_input_type=Literal[Subject, "both"] | list[Subject]),
]


class Receiver(GuardedSection):
    alertmanager: ReceiverUrl | None = None
    """The URL of an Alertmanager, such as `http://localhost:9093`. List each member of a cluster."""
    webhook: ReceiverUrl | None = None
    """A URL that gets a JSON POST whenever an alert fires or resolves."""
    topic: TopicName | None = None
    """A Kafka topic that gets every change, those found in a backlog too."""
    apprise: Annotated[Secret, AfterValidator(_apprise_url)] | None = None
    """An Apprise URL, such as `ntfy://localhost/home`: for phones, chats and e-mail.
    Needs the `notify` extra."""
    send: Subjects | None = None
    """`faults`, `transitions` or `both`. Default: `faults` for `apprise`, and else `transitions`."""
    name: str | None = Field(None, min_length=1)
    """Its name in logs, metrics and checkpoints. Default: its kind, as in `webhook`, `webhook-2`."""
    token: Annotated[Secret, AfterValidator(_token)] | None = None
    """Sent as a bearer token. For basic authentication, put `user:password@` in the URL."""
    tls: Tls | None = None
    """For an https URL with a private authority or a client certificate."""
    timeout: Duration = default_duration("10s")
    """How long one attempt may take."""

    @property
    def kind(self) -> ReceiverKind:
        return next(kind for kind in _KINDS if getattr(self, kind) is not None)

    @property
    def subjects(self) -> tuple[Subject, ...]:
        return self.send or (("faults",) if self.apprise else ("transitions",))

    @property
    def url(self) -> str:
        """May hold credentials: never show it. Empty for a topic."""
        url = self.alertmanager or self.webhook or self.apprise
        return url.get_secret_value() if url else ""

    @model_validator(mode="after")
    def _is_one_receiver(self) -> Self:
        if sum(getattr(self, kind) is not None for kind in _KINDS) != 1:
            raise ValueError(
                "give one of alertmanager, webhook, topic and apprise; start each receiver with a dash"
            )
        if self.apprise and (self.token or self.tls):
            raise ValueError("apprise takes no token or tls; its URL holds all that it needs")
        if self.topic and (self.token or self.tls):
            raise ValueError("a topic takes no token or tls; it is reached as the kafka section says")
        if self.tls and urlsplit(self.url).scheme != "https":
            raise ValueError("tls is given but the URL is not https; write https://")
        if self.token and "@" in urlsplit(self.url).netloc:
            raise ValueError("has both a token and a user in its URL; keep one")
        if self.timeout < MILLISECOND:
            raise ValueError("timeout leaves no time; write 10s, say")
        return self


class Alerts(Section):
    receivers: tuple[Receiver, ...] = ()
    """Where faults and transitions are sent."""
    external_url: Annotated[str, AfterValidator(_external_url)] | None = None
    """The status page as a browser reaches it, for the links in alerts. Default: from `http.listen`."""
    timezone: Annotated[str, AfterValidator(check_timezone)] = "UTC"
    """The zone of the times in alerts' sentences, such as `Europe/Berlin`."""
    labels: Annotated[dict[str, str], AfterValidator(_labels)] = Field({"job": "eitestd"})
    """Further labels of each alert. With those that Prometheus adds, Alertmanager merges both into one."""
    queue_size: int = Field(50_000, ge=1, le=1_000_000)
    """How many messages wait for one receiver, in each shard. Past that, the oldest is dropped."""
    repeat_every: Duration = default_duration("1m")
    """How often Alertmanager is reminded of the alerts that fire."""
    lapse_after: Duration = default_duration("6h")
    """How long Alertmanager keeps an alert firing without a reminder: the longest outage of the daemon
    that resolves nothing."""
    unready_after: Duration = default_duration("10m")
    """How long the daemon may wait, as for a broker, before it tells the `apprise` receivers."""

    @property
    def by_name(self) -> dict[str, Receiver]:
        unnamed: Counter[str] = Counter()
        receivers = {}
        for receiver in self.receivers:
            unnamed[receiver.kind] += receiver.name is None
            number = unnamed[receiver.kind]
            default = receiver.kind if number == 1 else f"{receiver.kind}-{number}"
            receivers[receiver.name or default] = receiver
        return receivers

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if len(self.by_name) < len(self.receivers):
            raise ValueError("two receivers have the same name; rename one")
        if self.repeat_every < 100 * MILLISECOND:
            raise ValueError("repeat_every is too short; write 100ms or more")
        if self.lapse_after < 2 * self.repeat_every:
            raise ValueError(
                "alerts would lapse between reminders; make lapse_after twice repeat_every or more"
            )
        return self
