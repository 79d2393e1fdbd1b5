"""A mock Kafka cluster, and kcat as the consumer that we did not write."""
import json
import re
import subprocess

from tests.support.product import BUILD, run

TOPIC = "tollgate.records"


class MockKafka:
    def __init__(self, processes, *topics):
        self.process = processes.start(BUILD / "tests" / "unit" / "mock_kafka", TOPIC, *topics, stdin=subprocess.PIPE)
        self.brokers = re.search(r"brokers (\S+)", self.process.wait_for("brokers ").log)[1]

    def order(self, command):
        done = self.process.log.count("done ")
        self.process.popen.stdin.write(f"{command}\n".encode())
        self.process.popen.stdin.flush()
        self.process.wait_for("done ", count=done + 1)


def consume(brokers, topic=TOPIC):
    """(key, partition, value) for each message."""
    output = run("kcat", "-C", "-q", "-e", "-b", brokers, "-t", topic, "-f", "%k %p %s\n").stdout
    return [
        (key, int(partition), json.loads(value))
        for key, partition, value in (line.split(" ", 2) for line in output.splitlines())
    ]
