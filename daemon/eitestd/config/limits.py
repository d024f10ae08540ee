"""The `limits` section: caps that keep one bad producer from exhausting the daemon."""

from pydantic import PositiveInt

from eitestd.config.base import Duration, Section, default_duration


class Limits(Section):
    message_bytes: PositiveInt = 1_048_576
    """Largest message that is decoded. For MQTT it is at most 16 MiB."""
    name_length: PositiveInt = 256
    """Longest name of a site, stream or event, in characters."""
    sites: PositiveInt = 50_000
    """Most sites that monitors want."""
    pairs: PositiveInt = 50_000
    """Most pairs, over all monitors. About as many new streams may be on trial."""
    forget_after: Duration | None = None
    """A stream that has sent no reading for this long, by its site's clock, is forgotten with its pairs and
    its fault. A steady one is kept while its value is held. Default: never."""
    clock_ahead: Duration = default_duration("5m")
    """How far a message's time may be ahead of the daemon's own clock. Keep it within `lateness`, or a
    device whose clock is fast can make the others late."""
