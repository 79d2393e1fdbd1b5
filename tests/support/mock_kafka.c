/* librdkafka's mock cluster on loopback. It prints its address, then obeys lines on standard input. */
#include <librdkafka/rdkafka.h>
#include <librdkafka/rdkafka_mock.h>
#include <stdio.h>
#include <string.h>

#define PRODUCE_REQUEST 0
#define PARTITIONS 4

int main(int argc, char **argv)
{
    rd_kafka_t *client = rd_kafka_new(RD_KAFKA_PRODUCER, NULL, NULL, 0);
    rd_kafka_mock_cluster_t *cluster = rd_kafka_mock_cluster_new(client, 1);
    char command[64];

    for (int i = 1; i < argc; i++)
        rd_kafka_mock_topic_create(cluster, argv[i], PARTITIONS, 1);
    setvbuf(stdout, NULL, _IOLBF, 0);
    printf("brokers %s\n", rd_kafka_mock_cluster_bootstraps(cluster));
    while (fgets(command, sizeof command, stdin)) {
        if (!strcmp(command, "down\n"))
            rd_kafka_mock_broker_set_down(cluster, 1);
        else if (!strcmp(command, "up\n"))
            rd_kafka_mock_broker_set_up(cluster, 1);
        else if (!strcmp(command, "refuse\n"))
            rd_kafka_mock_push_request_errors(cluster, PRODUCE_REQUEST, 1,
                                              RD_KAFKA_RESP_ERR_TOPIC_AUTHORIZATION_FAILED);
        printf("done %s", command);
    }
    rd_kafka_mock_cluster_destroy(cluster);
    rd_kafka_destroy(client);
    return 0;
}
