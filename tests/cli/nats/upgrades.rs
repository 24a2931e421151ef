//! A worker goes on from the checkpoint object of each released format.

use base64::prelude::{BASE64_URL_SAFE, Engine};
use serde_json::{Value, json};

use super::broker::{Broker, Client};
use super::fleet::Worker;
use crate::released::{STATE_VERSIONS, assert_lines, kept};
use crate::support::{Noise, wait_until};

const FLAGS: &str = "--context off";
const OBJECTS: &str = "oddwatch-out-checkpoints";
const CLAIM: &str = "$KV.oddwatch-out-claims.partition.0";

/// Synthetic rows, with an incident that runs across the checkpoint at row 100.
fn rows(numbers: std::ops::Range<usize>) -> String {
    let mut noise = Noise(numbers.start as u64);
    let row = |number: usize| {
        let incident = if number.abs_diff(100) < 5 { 40.0 } else { 0.0 };
        format!("web,{:.3}\n", incident + noise.normal())
    };
    numbers.map(row).collect()
}

/// The object that a worker of this build leaves.
fn record() -> Vec<u8> {
    let broker = Broker::start(1, "");
    let (mut client, worker) = (broker.client(), Worker::start(&broker, FLAGS));
    client.publish("in.0", 1, format!("host,cpu\n{}", rows(0..100)));
    wait_until("the rows are scored", || worker.status()["records"] == 100);
    worker.stop();
    let claim = client.next("KV_oddwatch-out-claims", CLAIM, 0).unwrap();
    let claim: Value = serde_json::from_str(&claim.text).unwrap();
    let chunks = format!("$O.{OBJECTS}.C.{}", claim["checkpoints"][0]["nuid"].as_str().unwrap());
    client.next(&format!("OBJ_{OBJECTS}"), &chunks, 0).unwrap().bytes
}

/// Stores `checkpoint` as a worker of format 1 did, and points the first partition to it.
fn plant(client: &mut Client, checkpoint: &[u8]) {
    let pointer = json!({ "object": "0.1", "nuid": "kept", "chunks": 1 });
    let description = json!({
        "name": "0.1", "bucket": OBJECTS, "nuid": "kept", "size": checkpoint.len(), "chunks": 1,
    });
    client.publish(&format!("$O.{OBJECTS}.C.kept"), 1, checkpoint);
    let name = BASE64_URL_SAFE.encode("0.1");
    client.publish(&format!("$O.{OBJECTS}.M.{name}"), 1, description.to_string());
    let claim = json!({ "version": 1, "holder": null, "checkpoints": [pointer] });
    client.publish(CLAIM, 1, claim.to_string());
}

#[test]
#[ignore = "needs nats-server"]
fn a_released_checkpoint_goes_on_with_its_header_and_its_alert() {
    for version in STATE_VERSIONS {
        let name = format!("state-{version}-nats");
        let (checkpoint, broker) = (kept(&name, record), Broker::start(1, ""));
        let (mut client, creator) = (broker.client(), Worker::start(&broker, FLAGS));
        creator.wait_to_hold(1);
        creator.stop();
        plant(&mut client, &checkpoint);

        // This stream is younger than the saved place in it, so it is read from its start.
        client.publish("in.0", 1, rows(100..160));
        let worker = Worker::start(&broker, FLAGS);
        wait_until("the rest is scored", || worker.status()["records"] == 60);
        let log = worker.stop();
        assert!(log.contains("from its checkpoint") && log.contains("has been replaced"), "{log}");
        let (mut lines, mut after) = (Vec::<Value>::new(), 0);
        while let Some(result) = client.next("oddwatch-out", "out.0", after) {
            lines.push(serde_json::from_str(&result.text).unwrap());
            after = result.sequence;
        }
        assert_eq!(lines[0]["seq"], 101);
        assert!(lines.iter().any(|line| line["alert"] == "resolved"));
        assert_lines(&format!("{name}.next"), &lines);
    }
}
