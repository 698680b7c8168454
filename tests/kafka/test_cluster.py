"""Three brokers, each with a copy of every partition, of which two must confirm a write."""

from tests.kafka.apache import ApacheKafka
from tests.kafka.brokers import wait_until
from tests.kafka.scenario import Scenario
from tests.kafka.topics import PARTITIONS, Topic


def test_a_killed_leader_and_a_rolling_restart_lose_nothing(jars, compiled, tmp_path):
    def all_are_in_sync():
        with topic.admin() as admin:
            partitions = [p for found in admin.describe_topics() for p in found["partitions"]]
        return all(len(partition["isr_nodes"]) == 3 for partition in partitions)

    def do_without(node, end):
        end()
        scenario.send(600)
        scenario.wait_until_saved(consumer)
        node.start()
        wait_until(all_are_in_sync, "the node to catch up")

    with ApacheKafka(tmp_path, size=3).running() as cluster, Topic(cluster, tmp_path) as topic:
        scenario = Scenario(topic)
        consumer = scenario.start()
        consumer.wait_for("Reading", PARTITIONS)
        with topic.admin() as admin:
            [offsets] = admin.describe_topics(["__consumer_offsets"])
        coordinator = offsets["partitions"][0]["leader_id"]
        leaders = [partition["leader_id"] for partition in topic.describe()]
        leader = cluster.nodes[coordinator if coordinator in leaders else leaders[0]]

        with scenario.flowing():
            scenario.send()
            scenario.wait_until_saved(consumer)
            do_without(leader, leader.kill)
            for node in cluster.nodes:
                if node is not leader:
                    do_without(node, node.stop)
        scenario.finish(consumer)
        assert sum(topic.committed()) == topic.sent
