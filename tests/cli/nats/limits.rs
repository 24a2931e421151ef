//! Current servers, set up as people run them.

use serde_json::json;

use super::broker::Broker;
use super::fleet::{Producer, Worker};
use crate::support::{free_port, wait_until};

pub(super) fn current(settings: &str) -> Broker {
    Broker::of("nats-server-current".into(), 1, settings)
}

/// Gives a worker so many messages of one record each.
#[track_caller]
fn assert_scores(broker: &Broker, flags: &str, messages: usize) -> (Worker, Producer) {
    let worker = Worker::start(broker, flags);
    worker.wait_to_hold(1);
    let mut producer = Producer::new(broker, 1);
    (0..messages).for_each(|_| producer.produce(1));
    producer.assert_results("out");
    (worker, producer)
}

#[test]
#[ignore = "needs nats-server-current"]
fn one_consumer_serves_full_pulls_within_the_streams_and_the_servers_limits() {
    let broker = current("jetstream: limits { max_request_batch: 50 }");
    let limits = json!({ "inactive_threshold": 5_000_000_000_u64 });
    let stream = json!({ "name": "IN", "subjects": ["in.*"], "max_consumers": 1, "consumer_limits": limits });
    broker.client().create_stream(stream);
    let (worker, mut producer) = assert_scores(&broker, "", 60);
    let mut consumers = || producer.client.api("CONSUMER.LIST.IN", json!({}))["consumers"].take();
    assert_eq!(consumers()[0]["delivered"]["consumer_seq"], 61);
    assert!(!worker.stop().contains("waiting for NATS"));

    // A backlog fills every pull.
    (0..400).for_each(|_| producer.produce(1));
    let worker = Worker::start(&broker, "");
    producer.assert_results("out");
    let consumers = producer.client.api("CONSUMER.LIST.IN", json!({}));
    assert_eq!(consumers["consumers"][0]["delivered"]["consumer_seq"], 400);
    assert!(!worker.stop().contains("waiting for NATS"));
}

#[test]
#[ignore = "needs nats-server-current"]
fn a_lone_leaf_server_is_no_cluster() {
    let port = free_port();
    let _hub =
        current(&format!("leafnodes {{ listen: 127.0.0.1:{port} }}\njetstream: domain: hub"));
    let leaf = current(&format!("leafnodes {{ remotes: [{{ url: 'nats://127.0.0.1:{port}' }}] }}"));
    Worker::start(&leaf, "--nats-replicas 3").assert_fails(2, "need a cluster");
    assert_scores(&leaf, "", 5);
}

#[test]
#[ignore = "needs nats-server-current"]
fn an_accounts_limits_are_kept_to_or_named() {
    let with = |limits: &str| {
        current(&format!(
            "accounts {{ A {{ users: [{{ user: a, password: a }}], jetstream {{ {limits} }} }} }}\nno_auth_user: a"
        ))
    };
    let broker = with("max_bytes_required: true, disk_max_stream_bytes: 20MB, max_file: 100MB");
    Worker::start(&broker, "").assert_fails(2, "give --nats-max-bytes");
    Worker::start(&broker, "--nats-max-bytes 50MiB").assert_fails(2, "lower --nats-max-bytes");
    assert_scores(&broker, "--nats-max-bytes 10MiB", 5);
    Worker::start(&with("max_streams: 4"), "").assert_fails(2, "max_streams");

    let broker = with("max_consumers: 1");
    let worker = Worker::start(&broker, "--partitions 2");
    wait_until("it names the limit", || worker.get("/healthz").contains("one for each partition"));
}
