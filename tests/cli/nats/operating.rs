//! What operators do to a deployment, and what they need to be told.

use std::time::Duration;

use rustix::process::Signal;
use serde_json::{Value, json};

use super::broker::Broker;
use super::fleet::{Producer, Worker};
use crate::support::{run, wait_until};

const CHECKPOINTS: &str = "OBJ_oddwatch-out-checkpoints";

/// The first partition's key.
fn tenancy(producer: &mut Producer) -> Value {
    let key = "$KV.oddwatch-out-claims.partition.0";
    let entry = producer.client.next("KV_oddwatch-out-claims", key, 0).unwrap();
    serde_json::from_str(&entry.text).unwrap()
}

#[test]
#[ignore = "needs nats-server"]
fn existing_streams_are_used_and_a_replay_needs_no_duplicate_window() {
    // Checkpoints, and one of the results, are longer than a message.
    let broker = Broker::start(1, "max_payload: 3072");
    let both =
        json!({ "name": "OURS", "subjects": ["in.*", "out.*"], "duplicate_window": 100_000_000 });
    broker.client().create_stream(both);
    let mut producer = Producer::new(&broker, 1);
    let worker = Worker::start(&broker, "--checkpoint-every 1h");
    (0..5).for_each(|_| producer.produce(80));
    let bad = producer.publish(0, "web-0-0,0.1,0.2\nweb-0-0,high,0.2");
    producer.assert_results("out");
    worker.wait_for_message(&format!("rejected in.0, message {bad}, line 2, field `cpu`"));
    for checkpoints in [3, 5] {
        worker.process.signal(Signal::HUP);
        wait_until("it takes checkpoints", || worker.status()["checkpoints"] == checkpoints);
    }
    producer.produce(80);
    producer.assert_results("out");
    worker.stop();
    assert_eq!(producer.stream_info(CHECKPOINTS)["state"]["num_subjects"], 4, "two objects");

    // The loss of the newest checkpoint makes the next worker score 80 records again.
    let newest = &tenancy(&mut producer)["checkpoints"][0];
    assert!(newest["chunks"].as_u64() > Some(1));
    let chunks = format!("$O.oddwatch-out-checkpoints.C.{}", newest["nuid"].as_str().unwrap());
    producer.client.api(&format!("STREAM.PURGE.{CHECKPOINTS}"), json!({ "filter": chunks }));
    let worker = Worker::start(&broker, "");
    producer.produce(80);
    producer.assert_results("out");
    wait_until("it counts them", || worker.status()["records"] == 160);

    let long = producer.publish(0, &format!("{},0.1,0.2", "\u{1}".repeat(500)));
    wait_until("a long result is cut", || {
        let result = producer.client.next("OURS", "out.0", long);
        result.is_some_and(|result| result.text.ends_with("\"truncated\":true}"))
    });
    assert!(worker.stop().contains("is passed over"));
}

#[test]
#[ignore = "needs nats-server"]
fn deployments_keep_apart_and_workers_agree_on_the_partitions() {
    let broker = Broker::start(1, "");
    let flags =
        |input, output| format!("--nats {} --nats-in {input} --nats-out {output}", broker.urls());
    let stats = tempfile::NamedTempFile::new().unwrap();
    let first =
        Worker::start(&broker, &format!("--partitions 2 --stats {}", stats.path().display()));
    let other = Worker::with(&(flags("in", "other") + " --partitions 2"));
    first.wait_to_hold(2);
    other.wait_to_hold(2);
    let mut producer = Producer::new(&broker, 2);
    producer.produce(400);
    producer.assert_results("out");
    producer.assert_results("other");
    other.stop();
    Worker::start(&broker, "--partitions 3").assert_fails(2, "running with --partitions 2");
    Worker::with(&flags("else", "out")).assert_fails(2, "a deployment that reads in");

    first.process.signal(Signal::USR1);
    wait_until("both pause", || first.log().matches("learning is paused").count() == 2);
    let metrics = first.get("/metrics");
    for line in ["oddwatch_partitions 2\n", "oddwatch_records_total 800\n", "oddwatch_keys 4\n"] {
        assert!(metrics.contains(line), "{metrics}");
    }
    first.stop();
    let stats: Value = serde_json::from_reader(stats).unwrap();
    assert_eq!((&stats["records"], &stats["keys"]), (&json!(800), &json!(4)));
    assert!(tenancy(&mut producer)["holder"].is_null());

    let wider = Worker::start(&broker, "--partitions 3");
    wider.wait_to_hold(3);
    let log = wider.stop();
    assert!(log.contains("changed from 2 to 3"), "{log}");
    assert_eq!(log.matches("learning is still paused").count(), 2, "{log}");
}

#[test]
#[ignore = "needs nats-server"]
fn input_that_the_stream_dropped_is_reported() {
    let broker = Broker::start(1, "");
    broker.client().create_stream(json!({ "name": "IN", "subjects": ["in.*"], "max_msgs": 2 }));
    let (mut producer, worker) = (Producer::new(&broker, 1), Worker::start(&broker, ""));
    worker.wait_to_hold(1);
    producer.produce(100);
    producer.assert_results("out");
    worker.stop();
    (0..5).for_each(|_| producer.produce(10));
    let worker = Worker::start(&broker, "");
    worker.wait_for_message("the stream IN dropped its messages 3 to 5 unread");
    wait_until("it scores the rest", || worker.status()["records"] == 20);

    producer.client.api("STREAM.DELETE.IN", json!({}));
    producer.client.create_stream(json!({ "name": "IN", "subjects": ["in.*"] }));
    producer.produce(10);
    worker.wait_for_message("has been replaced");
    wait_until("it scores the new stream", || worker.status()["records"] == 30);
}

#[test]
#[ignore = "needs nats-server"]
fn an_outage_closes_no_bucket_and_holds_up_no_stop() {
    let mut broker = Broker::start(1, "");
    broker.kill(0);
    let worker = Worker::start(&broker, "--bucket 1s --bucket-wait 1s");
    wait_until("the outage shows", || worker.get("/healthz").starts_with("HTTP/1.1 503"));
    broker.restart(0);
    let record = format!(r#"{{"time":"{}","host":"a","cpu":1}}"#, jiff::Timestamp::now());
    broker.client().publish("in.0", 1, &record);
    let buckets = || worker.status()["records"].as_u64().unwrap();
    wait_until("silence closes buckets", || buckets() >= 1);

    broker.kill(0);
    wait_until("the outage shows", || worker.get("/healthz").contains("nats: cannot"));
    let before = buckets();
    std::thread::sleep(Duration::from_secs(4));
    broker.restart(0);
    worker.wait_to_hold(1);
    // One may have been on its way out; had the outage counted, there would be four more.
    assert!(buckets() <= before + 2, "{before} became {}", buckets());

    broker.kill(0);
    assert!(worker.stop().contains("stopped without NATS"));
}

#[test]
#[ignore = "needs nats-server"]
fn any_worker_passes_a_request_on_to_the_one_that_holds_the_key() {
    let (broker, folder) = (Broker::start(1, ""), tempfile::tempdir().unwrap());
    let states = ["first", "second"].map(|name| folder.path().join(name).display().to_string());
    let [first, second] = states.each_ref().map(|state| {
        Worker::start(&broker, &format!("--partitions 2 --external-url http://ops --state {state}"))
    });
    [&first, &second].into_iter().for_each(|worker| worker.wait_to_hold(1));
    let partition = second.status()["partitions"][0].as_u64().unwrap();
    let rows =
        (0..308).map(|row| format!("db,{}\n", row * 7 % 11 + if row < 300 { 0 } else { 900 }));
    let mut producer = Producer::new(&broker, 2);
    producer.client.publish(
        &format!("in.{partition}"),
        0,
        format!("host,took\n{}", String::from_iter(rows)),
    );
    wait_until("the key fires", || second.status()["records"] == 308);

    let ask = |args: &[&str]| run(&[args, &["--state", &states[0]]].concat(), "");
    let incident = format!("{partition}-{}", second.status()["paging"]["open"][0]["seq"]);
    assert!(second.get(&format!("/incident?id={incident}")).contains("Why it fired"));
    assert!(ask(&["accept", "web"]).stderr.contains("no worker has that"));
    assert!(ask(&["accept", "--incident", &incident]).stdout.contains("db: accepted and resolved"));
    assert_eq!(ask(&["mute", "db", "--for", "1h"]).code, Some(0));
    let request = json!({ "last_by_subj": format!("out.{partition}") });
    let last =
        producer.client.api("STREAM.MSG.GET.oddwatch-out", request)["message"]["seq"].as_u64();
    let last = producer.client.next("oddwatch-out", &format!("out.{partition}"), last.unwrap() - 1);
    assert!(last.unwrap().text.contains("\"cause\":\"accepted\""));

    drop(second);
    first.wait_to_hold(2);
    assert!(ask(&["explain", "--of", "db"]).stdout.contains("muted until"));
}
