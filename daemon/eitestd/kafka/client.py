"""What every Kafka client of ours is made with."""

from typing import Any

from eitestd.config.kafka import Kafka


def client_options(kafka: Kafka) -> dict[str, Any]:
    """Keyword arguments for an aiokafka consumer, producer or admin client. They hold the password.

    Raises OSError if a certificate's file has gone since the config was loaded.
    """
    protocol = ("SASL_" if kafka.sasl else "") + ("SSL" if kafka.tls else "PLAINTEXT")
    options: dict[str, Any] = {
        "bootstrap_servers": list(kafka.bootstrap_servers),
        "client_id": "eitestd",
        "security_protocol": protocol,
    }
    if kafka.tls:
        options["ssl_context"] = kafka.tls.context()
    if kafka.sasl:
        options["sasl_mechanism"] = kafka.sasl.mechanism
        options["sasl_plain_username"] = kafka.sasl.username
        options["sasl_plain_password"] = kafka.sasl.password.get_secret_value()
    return options
