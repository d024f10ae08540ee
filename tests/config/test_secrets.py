import pytest
import trustme
from cryptography.hazmat.primitives import serialization

from eitestd.config.loader import parse_config
from eitestd.kafka.client import client_options
from eitestd.model.errors import InputError

MONITORS = "\nmonitors: [{name: m, event: {name: e}}]\n"
SASL = "kafka: {sasl: {mechanism: plain, username: me, %s}}"
RECEIVER = "alerts: {receivers: [{%s}]}"


def load(text):
    return parse_config(text + MONITORS, "home.yaml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("ending", ["", "\n", "\r\n"])
def test_a_secret_from_a_file_loses_only_its_line_break(tmp_path, encoding, ending):
    (tmp_path / "password").write_bytes(f" pä${{ss}} {ending}".encode(encoding))
    config = load(SASL % f"password: {{file: {tmp_path}/password}}")
    assert client_options(config.kafka)["sasl_plain_password"] == " pä${ss} "


def test_no_repr_or_dump_shows_a_secret(monkeypatch):
    monkeypatch.setenv("SECRET", "s3cret")
    receivers = '{webhook: "http://me:${SECRET}@h/${SECRET}"}, {alertmanager: "http://h", token: "${SECRET}"}'
    config = load(SASL % 'password: "${SECRET}"' + f"\nalerts: {{receivers: [{receivers}]}}")
    assert client_options(config.kafka)["sasl_plain_password"] == "s3cret"
    assert "s3cret" not in f"{config} {config!r} {config.model_dump()} {config.model_dump_json()}"


@pytest.mark.parametrize(
    ("text", "error"),
    [
        (SASL % "password:s3cret", "kafka.sasl: holds text that is not key: value"),
        (SASL % "password: a,s3cret", "quotes around a value with a comma"),
        (SASL % "pasword: s3cret", "did you mean password?"),
        (SASL % "password: [s3cret]", "kafka.sasl.password: is not a secret"),
        (SASL % "password: {env: s3cret}", "is not a secret"),
        (SASL % "password: {file: s3cret}", "cannot read its file: No such file"),
        (SASL % "password: {file: /dev/null}", "its file is empty"),
        (SASL % 'password: ""', "has no value"),
        (SASL % 'password: "s3cret', "not closed"),
        (SASL % "password: *s3cret", "alias"),
        (SASL % "password: !s3cret x", "tags are not read"),
        (SASL % "password: x, password: s3cret", "already given"),
        ("kafka: {sasl: me:s3cret}", "must be a block of keys"),
        ("kafka: {sasl: {mechanism: GSSAPI, username: me, password: s3cret}}", "SCRAM-SHA-256"),
        ("kafka: {bootstrap_servers: 'me:s3cret@host:9092'}", "write those under kafka.sasl"),
        ("kafka: {tls: }", "kafka.tls: has no value"),
        ("kafka: {tls: s3cret}", "write true, false, or a block"),
        ("kafka: {tls: {key_password: s3cret}}", "add cert_file"),
        ("kafka: {tls: {cert_file: /dev/null, key_file: s3cret}}", "cannot read key_file: No such file"),
        ("kafka: {tls: {ca_file: /dev/null}}", "ca_file holds no certificate"),
        (RECEIVER % "webhook: 'me:s3cret@host/s3cret'", "receivers[0].webhook: is not a URL"),
        (RECEIVER % "webhook: 'http://me:s3cret/x@host'", "percent-encode a password"),
        (RECEIVER % "webhook: 'http://[s3cret]/'", "is not a URL"),
        (RECEIVER % "webhook:http://host/s3cret", "put a space after each colon"),
        (RECEIVER % "webhook: 'http://h/s3cret', topic: t", "give one of"),
        (RECEIVER % "webhook: 'http://h', token: Bearer s3cret", 'without "Bearer"'),
        (RECEIVER % "webhook: 'http://me:s3cret@h', token: s3cret", "keep one"),
        (RECEIVER % "webhook: 'http://h/s3cret', tls: {}", "not https"),
        (RECEIVER % "topic: 'http://h/s3cret'", "not a name that Kafka takes"),
        (RECEIVER % "topic: t, token: s3cret", "takes no token"),
        ("alerts: {receivers: ['http://h/s3cret']}", "must be a block of keys"),
        ("alerts: {receivers: 'http://h/s3cret'}", "must be a list"),
        ("alerts: {external_url: 'http://me:s3cret@h'}", "give it no password"),
        ("alerts: {receivers: [{topic: a}, {topic: b, name: topic}]}", "the same name"),
        ("alerts: {labels: {site: x}}", "every alert sets site itself"),
        ("alerts: {repeat_every: 4h}", "would lapse between reminders"),
    ],
)
def test_a_mistake_is_named_and_no_secret_with_it(text, error):
    with pytest.raises(InputError) as raised:
        load(text)
    assert error in str(raised.value) and "s3cret" not in str(raised.value)


@pytest.mark.parametrize(("switch", "protocol"), [("true", "SSL"), ("{}", "SSL"), ("off", "PLAINTEXT")])
def test_tls_is_a_switch_or_a_block(switch, protocol):
    assert client_options(load(f"kafka: {{tls: {switch}}}").kafka)["security_protocol"] == protocol


def test_a_key_is_checked_with_the_config(tmp_path):
    mine, other = trustme.CA().issue_cert("me"), trustme.CA().issue_cert("other")
    mine.cert_chain_pems[0].write_to_path(tmp_path / "cert")
    other.private_key_pem.write_to_path(tmp_path / "other")
    encrypted = serialization.load_pem_private_key(mine.private_key_pem.bytes(), None).private_bytes(
        serialization.Encoding.PEM,
        serialization.PrivateFormat.PKCS8,
        serialization.BestAvailableEncryption(b"s3cret"),
    )
    (tmp_path / "key").write_bytes(encrypted)
    tls = f"kafka: {{tls: {{cert_file: {tmp_path}/cert, key_file: {tmp_path}/%s}}}}"
    assert client_options(load(tls % "key, key_password: s3cret").kafka)["ssl_context"]
    for rest, error in [
        ("key", "key_password"),
        ("key, key_password: x", "key_password"),
        ("other", "matching"),
    ]:
        with pytest.raises(InputError, match=error):
            load(tls % rest)
