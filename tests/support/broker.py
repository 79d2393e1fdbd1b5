"""A real Apache Kafka broker from Maven, in KRaft mode on loopback."""
from tests.support.product import BUILD, ROOT, free_port, run

JARS = BUILD / "kafka"
JAVA = ["java", "-Xmx768m", "-Djava.net.preferIPv4Stack=true", "-cp", f"{JARS}/*"]
PROPERTIES = """
process.roles=broker,controller
node.id=1
controller.quorum.voters=1@127.0.0.1:{controller}
listeners=PLAINTEXT://127.0.0.1:{plain},CONTROLLER://127.0.0.1:{controller},SASL_SSL://127.0.0.1:{secure}
controller.listener.names=CONTROLLER
listener.security.protocol.map=PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,SASL_SSL:SASL_SSL
log.dirs={home}/log
num.partitions=4
offsets.topic.replication.factor=1
offsets.topic.num.partitions=1
group.initial.rebalance.delay.ms=0
broker.session.timeout.ms=4000
broker.heartbeat.interval.ms=500
sasl.enabled.mechanisms=PLAIN
listener.name.sasl_ssl.plain.sasl.jaas.config=org.apache.kafka.common.security.plain.PlainLoginModule \
required user_lab="secret";
ssl.keystore.type=PEM
ssl.keystore.location={home}/server.pem
"""


class Broker:
    def __init__(self, processes):
        if not (JARS / "complete").exists():
            run(
                "mvn",
                "-q",
                "-B",
                "-f",
                ROOT / "tests" / "support" / "kafka.pom.xml",
                f"-DoutputDirectory={JARS}",
                "org.apache.maven.plugins:maven-dependency-plugin:3.6.1:copy-dependencies",
                timeout=900,
            )
            (JARS / "complete").touch()
        self.processes = processes
        home = processes.directory / "broker"
        home.mkdir()
        ports = {name: free_port() for name in ("plain", "controller", "secure")}
        self.brokers, self.secure = f"127.0.0.1:{ports['plain']}", f"127.0.0.1:{ports['secure']}"
        self.certificate, self.properties = home / "certificate.pem", home / "server.properties"
        run(
            "openssl",
            "req",
            "-x509",
            "-newkey",
            "rsa:2048",
            "-nodes",
            "-subj",
            "/CN=127.0.0.1",
            "-addext",
            "subjectAltName=IP:127.0.0.1",
            "-keyout",
            home / "key.pem",
            "-out",
            self.certificate,
        )
        (home / "server.pem").write_text((home / "key.pem").read_text() + self.certificate.read_text())
        self.properties.write_text(PROPERTIES.format(home=home, **ports))
        run(*JAVA, "kafka.tools.StorageTool", "format", "-t", "dG9sbGdhdGUtdGVzdC0wMQ", "-c", self.properties)
        self.start()

    def start(self):
        self.process = self.processes.start(*JAVA, "kafka.Kafka", self.properties).wait_for("Kafka Server started", 180)

    def create(self, topic):
        run("kcat", "-L", "-b", self.brokers, "-t", topic, "-X", "allow.auto.create.topics=true")
