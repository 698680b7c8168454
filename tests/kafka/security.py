"""A broker with certificates, passwords and rights. Its plain listener may still do anything."""

from datetime import UTC, datetime, timedelta
from ipaddress import ip_address

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from kafka import KafkaAdminClient
from kafka.admin import ACL, ACLFilter, ACLOperation, ACLPermissionType, ResourcePattern
from kafka.admin import ResourceType as Kind

from tests.kafka.apache import ApacheKafka
from tests.kafka.brokers import wait_until

USER, PASSWORD, KEY_PASSWORD = "plant", "Open-Sesame-42", "Close-Sesame-43"
SCRAMS = "SCRAM-SHA-256", "SCRAM-SHA-512"
LOGIN = "org.apache.kafka.common.security"
PEM = serialization.Encoding.PEM


class Authority:
    def __init__(self, folder, name):
        self._folder, self._name, self._key = folder, name, ec.generate_private_key(ec.SECP256R1())
        self.file = folder / f"{name}.pem"
        may_sign = x509.KeyUsage(*[False] * 5, True, *[False] * 3)
        itself = x509.SubjectKeyIdentifier.from_public_key(self._key.public_key())
        extensions = x509.BasicConstraints(True, None), may_sign
        self.file.write_bytes(self._sign(name, self._key, extensions, itself))

    def issue(self, name, password=None):
        """A file with a key and its certificate, which is good for 127.0.0.1."""
        key, file = ec.generate_private_key(ec.SECP256R1()), self._folder / f"{self._name}-{name}"
        lock = serialization.NoEncryption()
        if password:
            lock = serialization.BestAvailableEncryption(password.encode())
        address = x509.SubjectAlternativeName([x509.IPAddress(ip_address("127.0.0.1"))])
        issuer = x509.AuthorityKeyIdentifier.from_issuer_public_key(self._key.public_key())
        private = key.private_bytes(PEM, serialization.PrivateFormat.PKCS8, lock)
        file.write_bytes(private + self._sign(name, key, [address], issuer))
        return file

    def _sign(self, name, key, critical, identifier):
        now, day = datetime.now(UTC), timedelta(days=1)
        issuer, subject = (x509.Name.from_rfc4514_string(f"CN={n}") for n in (self._name, name))
        serial = x509.random_serial_number()
        new = x509.CertificateBuilder(
            issuer, subject, key.public_key(), serial, now - day, now + day
        )
        for extension in *critical, identifier:
            new = new.add_extension(extension, critical=extension is not identifier)
        return new.sign(self._key, hashes.SHA256()).public_bytes(PEM)


class Secured(ApacheKafka):
    format_arguments = tuple(f"--add-scram={m}=[name={USER},password={PASSWORD}]" for m in SCRAMS)

    def __init__(self, folder):
        self.authority = Authority(folder, "authority")
        super().__init__(folder)

    def settings(self, node):
        scram = f"{LOGIN}.scram.ScramLoginModule required;"
        plain = f'{LOGIN}.plain.PlainLoginModule required user_{USER}="{PASSWORD}";'
        return super().settings(node, self._listeners) | {
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": self.authority.issue("broker"),
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": self.authority.file,
            "listener.name.ssl.ssl.client.auth": "required",
            "ssl.principal.mapping.rules": "RULE:^CN=(.*)$/$1/",
            "sasl.enabled.mechanisms": ",".join(["PLAIN", *SCRAMS]),
            "listener.name.sasl_ssl.plain.sasl.jaas.config": plain,
            **{f"listener.name.sasl_ssl.{m.lower()}.sasl.jaas.config": scram for m in SCRAMS},
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "super.users": "User:ANONYMOUS",
        }

    def login(self, mechanism, **changes):
        """The consumer's options for a SASL mechanism, or for "certificate". None drops one."""
        if mechanism == "certificate":
            file = self.authority.issue(USER, KEY_PASSWORD)
            protocol, proof = "SSL", {"ssl_certfile": file, "ssl_password": KEY_PASSWORD}
        else:
            protocol, proof = "SASL_SSL", {"sasl_mechanism": mechanism}
            proof |= {"sasl_plain_username": USER, "sasl_plain_password": PASSWORD}
        options = {"security_protocol": protocol, "ssl_cafile": self.authority.file, **proof}
        return {
            "bootstrap_servers": self._listeners[protocol][0],
            "kafka_options": {n: str(v) for n, v in (options | changes).items() if v is not None},
        }

    def allow(self, rights):
        """Each right is like ("READ", "TOPIC", its name)."""
        acls = [
            (f"User:{USER}", "*", ACLOperation[verb], ACLPermissionType.ALLOW, pattern)
            for verb, kind, name in rights
            for pattern in [ResourcePattern(Kind[kind], name)]
        ]
        with KafkaAdminClient(bootstrap_servers=self.address) as admin:
            assert not admin.create_acls([ACL(*acl) for acl in acls])["failed"]
            wait_until(lambda: all(admin.describe_acls(ACLFilter(*a))[0] for a in acls), "rights")
