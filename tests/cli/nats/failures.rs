//! The promise: whatever dies or hangs, each partition's results are those of a file run.

use std::collections::BTreeSet;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use rustix::process::Signal;
use serde_json::json;

use super::broker::Broker;
use super::fleet::{Producer, Worker};
use crate::receivers::Receiver;
use crate::support::{Noise, wait_until};

const FLAGS: &str = "--partitions 4 --checkpoint-every 2s";

#[test]
#[ignore = "needs nats-server"]
fn results_survive_failures_on_one_server() {
    survive_failures(1);
}

#[test]
#[ignore = "needs nats-server"]
fn results_survive_failures_on_a_cluster_of_three() {
    survive_failures(3);
}

#[test]
#[ignore = "needs nats-server"]
fn a_worker_that_wakes_does_not_page_for_what_its_successor_has_resolved() {
    let (broker, alertmanager) = (Broker::start(1, ""), Receiver::start());
    let flags = format!("--alertmanager {} --alertmanager-resend 1s", alertmanager.url());
    let sleeper = Worker::start(&broker, &flags);
    let mut producer = Producer::new(&broker, 1);
    producer.produce(331);
    wait_until("two alerts fire", || sleeper.status()["alerts_firing"] == 2);
    alertmanager.wait_for(1);
    sleeper.process.signal(Signal::STOP);

    let successor = Worker::start(&broker, &flags);
    producer.produce(100);
    wait_until("they resolve", || successor.status()["alerts_resolved"] == 2);
    successor.stop();
    let requests = alertmanager.requests().len();
    sleeper.process.signal(Signal::CONT);
    sleeper.wait_for_message("lost partition 0");
    assert_eq!(alertmanager.requests().len(), requests);
}

#[test]
#[ignore = "needs nats-server"]
fn a_checkpoint_in_parts_survives_a_kill_in_mid_save_and_leaves_no_litter() {
    const STREAM: &str = "OBJ_oddwatch-out-checkpoints";
    let broker = Broker::start(1, "");
    let first = Worker::start(&broker, "--checkpoint-every 1h");
    let (mut producer, mut noise) = (Producer::new(&broker, 1), Noise(1));
    let mut rounds = |producer: &mut Producer, count: usize| {
        let row = |at| format!("h{},{:.4},{:.4}\n", at % 150, noise.normal(), noise.normal());
        producer.publish(0, &(0..150 * count).map(row).collect::<String>());
    };
    let parts = |producer: &mut Producer| {
        let filter = json!({ "subjects_filter": "$O.*.C.parts.0.*.0" });
        let info = producer.client.api(&format!("STREAM.INFO.{STREAM}"), filter);
        let subjects = info["state"]["subjects"].as_object().into_iter().flatten();
        subjects.map(|(subject, _)| subject.clone()).collect::<BTreeSet<_>>()
    };
    rounds(&mut producer, 90);
    wait_until("they are scored", || first.status()["records"] == 150 * 90);
    first.stop();
    let oldest = parts(&mut producer);
    assert!(!oldest.is_empty());

    let killed = Worker::start(&broker, "--checkpoint-every 1h");
    rounds(&mut producer, 30);
    wait_until("they are scored", || killed.status()["records"] == 150 * 30);
    killed.process.signal(Signal::HUP);
    while parts(&mut producer) == oldest {
        assert!(killed.status()["checkpoints"] != 3, "it wrote no part");
    }
    drop(killed);

    let last = Worker::start(&broker, "--checkpoint-every 10ms");
    rounds(&mut producer, 30);
    producer.assert_results("out");
    last.process.signal(Signal::HUP);
    wait_until("the old parts are gone", || parts(&mut producer).is_disjoint(&oldest));
    let log = last.stop();
    assert!(log.contains("from its checkpoint") && !log.contains("passed over"), "{log}");
}

#[test]
#[ignore = "needs nats-server"]
fn a_lost_chunk_of_a_shared_part_loses_only_its_keys_and_repeats_no_result() {
    const STREAM: &str = "OBJ_oddwatch-out-checkpoints";
    const KEY_COUNT: usize = 150;
    let broker = Broker::start(1, "");
    let first = Worker::start(&broker, "--checkpoint-every 1h");
    let mut producer = Producer::new(&broker, 1);
    let mut noise = Noise(1);
    let mut publish_rounds = |producer: &mut Producer, round_count: usize| {
        let row =
            |index| format!("h{},{:.4},{:.4}\n", index % KEY_COUNT, noise.normal(), noise.normal());
        producer.publish(0, &(0..KEY_COUNT * round_count).map(row).collect::<String>());
    };
    publish_rounds(&mut producer, 90);
    wait_until("they are scored", || first.status()["records"] == KEY_COUNT * 90);
    first.stop();
    let second = Worker::start(&broker, "--checkpoint-every 1h");
    second.wait_to_hold(1);
    second.stop();

    let list_subjects = |producer: &mut Producer, filter: &str| {
        let request = json!({ "subjects_filter": filter });
        let info = producer.client.api(&format!("STREAM.INFO.{STREAM}"), request);
        Vec::from_iter(info["state"]["subjects"].as_object().unwrap().keys().cloned())
    };
    let lost_chunk = list_subjects(&mut producer, "$O.*.C.parts.0.*.1").remove(0);
    producer.client.api(&format!("STREAM.PURGE.{STREAM}"), json!({ "filter": lost_chunk }));
    let other_chunks = format!("{}*", lost_chunk.strip_suffix('1').unwrap());
    let intact_chunks = list_subjects(&mut producer, &other_chunks);
    let last_result = producer.client.api("STREAM.NAMES", json!({ "subject": "out.0" }));
    let output_stream = last_result["streams"][0].as_str().unwrap();
    let mut sequence = producer.stream_info(output_stream)["state"]["last_seq"].as_u64().unwrap();

    let last = Worker::start(&broker, "--checkpoint-every 10ms");
    publish_rounds(&mut producer, 1);
    wait_until("they are scored", || last.status()["records"] == KEY_COUNT);
    let lost_keys = crate::damage::parse_lost_keys(&last.stop());
    assert!((1..KEY_COUNT).contains(&lost_keys.len()), "{lost_keys:?}");
    let mut expected_seq = KEY_COUNT * 90;
    while let Some(message) = producer.client.next(output_stream, "out.0", sequence) {
        sequence = message.sequence;
        let line: serde_json::Value = serde_json::from_str(&message.text).unwrap();
        if line["alert"].is_null() {
            expected_seq += 1;
            assert_eq!(line["seq"], expected_seq);
            assert_eq!(line["score"].is_null(), lost_keys.contains(line["key"].as_str().unwrap()));
        }
    }
    assert_eq!(expected_seq, KEY_COUNT * 91);
    let remaining = list_subjects(&mut producer, &other_chunks);
    assert!(intact_chunks.iter().all(|subject| remaining.contains(subject)), "{remaining:?}");
}

fn survive_failures(servers: usize) {
    let mut broker = Broker::start(servers, "");
    // Results are published in another way to a stream that a partition has to itself.
    for (name, subjects) in [("own", &["out.0"][..]), ("shared", &["out.1", "out.2", "out.3"])] {
        let config = json!({ "name": name, "subjects": subjects, "num_replicas": servers });
        broker.client().create_stream(config);
    }
    let [killed, paused] = [(); 2].map(|()| Worker::start(&broker, FLAGS));
    killed.wait_to_hold(2);
    paused.wait_to_hold(2);

    // Records flow all the while, so that every failure has results in flight.
    let (mut producer, (finish, finished)) = (Producer::new(&broker, 4), mpsc::channel::<()>());
    let producing = std::thread::spawn(move || {
        while finished.recv_timeout(Duration::from_millis(100)) == Err(RecvTimeoutError::Timeout) {
            producer.produce(7);
        }
        producer
    });
    let work_on = |worker: &Worker| {
        let records = || worker.status()["records"].as_u64().unwrap();
        let before = records();
        wait_until("a worker scores on", || records() > before + 100);
    };

    wait_until("there are checkpoints", || killed.status()["checkpoints"].as_u64() >= Some(4));
    work_on(&killed);
    drop(killed);
    paused.wait_to_hold(4);
    assert!(paused.log().matches("from its checkpoint").count() >= 2);

    let last = Worker::start(&broker, FLAGS);
    last.wait_to_hold(2);
    work_on(&paused);
    paused.process.signal(Signal::STOP);
    last.wait_to_hold(4);
    work_on(&last);
    paused.process.signal(Signal::CONT);
    wait_until("it knows", || paused.log().matches("lost partition").count() >= 2);
    last.wait_to_hold(2);
    work_on(&paused);

    let created = broker.client().api("STREAM.INFO.oddwatch-in", json!({}));
    assert_eq!(created["config"]["num_replicas"], servers);
    let info = broker.client().api("STREAM.INFO.shared", json!({}));
    let leader = info["cluster"]["leader"].as_str().map_or(0, |name| name[1..].parse().unwrap());
    broker.kill(leader);
    wait_until("the outage shows", || last.get("/healthz").contains("nats: cannot"));
    if servers == 1 {
        broker.restart(leader);
    }
    for worker in [&paused, &last] {
        worker.wait_to_hold(2);
        work_on(worker);
    }

    drop(finish);
    let mut producer = producing.join().unwrap();
    let total = producer.assert_results("out");
    paused.stop();
    last.stop();
    assert_eq!(producer.count("own") + producer.count("shared"), total);
}
