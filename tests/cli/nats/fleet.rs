//! Workers, synthetic records for them, and the file run that their results must equal.

use std::io::Write;
use std::net::TcpStream;

use serde_json::{Value, json};
use tempfile::NamedTempFile;

use super::broker::{Broker, Client};
use crate::support::{Background, Noise, free_port, oddwatch, run, wait_until};

/// Small enough that a few hundred records see many models, and some alerts.
const DETECTION: &str = "--key host --window 128 --horizon 512 --retrain-every 32 --alert-after 70 --emit scores,alerts";

pub(super) struct Worker {
    pub process: Background,
    port: u16,
    log: NamedTempFile,
}

impl Worker {
    /// Reads `in` and writes `out`.
    pub(super) fn start(broker: &Broker, flags: &str) -> Self {
        Self::with(&format!("--nats {} --nats-in in --nats-out out {flags}", broker.urls()))
    }

    pub(super) fn with(flags: &str) -> Self {
        let (port, log) = (free_port(), NamedTempFile::new().unwrap());
        let args = format!("run {DETECTION} --listen {port} {flags}");
        let mut command = oddwatch();
        command.args(args.split_whitespace()).stderr(log.reopen().unwrap());
        Self { process: Background::start(&mut command), port, log }
    }

    pub(super) fn log(&self) -> String {
        std::fs::read_to_string(&self.log).unwrap()
    }

    /// The whole reply; empty until the worker listens.
    pub(super) fn get(&self, path: &str) -> String {
        let reply = TcpStream::connect(("127.0.0.1", self.port)).and_then(|mut stream| {
            write!(stream, "GET {path} HTTP/1.0\r\n\r\n")?;
            std::io::read_to_string(stream)
        });
        reply.unwrap_or_default()
    }

    pub(super) fn status(&self) -> Value {
        let reply = self.get("/status");
        reply
            .split_once("\r\n\r\n")
            .map_or(Value::Null, |(_, body)| serde_json::from_str(body).unwrap())
    }

    #[track_caller]
    pub(super) fn wait_to_hold(&self, count: usize) {
        wait_until(&format!("a worker holds {count} partitions"), || {
            let status = self.status();
            status["healthy"] == true && status["partitions"].as_array().unwrap().len() == count
        });
    }

    #[track_caller]
    pub(super) fn wait_for_message(&self, words: &str) {
        wait_until(&format!("a worker says {words:?}"), || self.log().contains(words));
    }

    /// Stops it cleanly, and returns what it said.
    #[track_caller]
    pub(super) fn stop(mut self) -> String {
        self.process.signal(rustix::process::Signal::TERM);
        assert_eq!(self.process.exit_code(), Some(0), "{}", self.log());
        self.log()
    }

    #[track_caller]
    pub(super) fn assert_fails(mut self, code: i32, words: &str) -> String {
        assert_eq!(self.process.exit_code(), Some(code), "{}", self.log());
        assert!(self.log().contains(words), "{}", self.log());
        self.log()
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("the worker on port {} said:\n{}", self.port, self.log());
        }
    }
}

/// Publishes CSV to the partitions of `in`, and remembers it as files.
pub(super) struct Producer {
    pub client: Client,
    noise: Noise,
    files: Vec<String>,
    records: usize,
    messages: usize,
}

impl Producer {
    pub(super) fn new(broker: &Broker, partitions: usize) -> Self {
        let files = vec![String::new(); partitions];
        let mut producer =
            Self { client: broker.client(), noise: Noise(8), files, records: 0, messages: 0 };
        for partition in 0..partitions {
            producer.publish(partition, "host,cpu,latency\n");
        }
        producer
    }

    /// Returns the message's sequence.
    pub(super) fn publish(&mut self, partition: usize, text: &str) -> u64 {
        self.files[partition] += &format!("{}\n", text.trim_end());
        self.messages += 1;
        self.client.publish(&format!("in.{partition}"), self.messages, text)
    }

    /// One message to each partition, with no final newline, and an incident now and then.
    pub(super) fn produce(&mut self, count: usize) {
        let numbers = self.records..self.records + count;
        self.records += count;
        for partition in 0..self.files.len() {
            let lines = numbers.clone().map(|number| {
                let incident = if number % 331 > 320 { 40.0 } else { 0.0 };
                let (cpu, latency) = (self.noise.normal(), incident + self.noise.normal());
                format!("web-{partition}-{},{cpu:.4},{latency:.4}", number % 2)
            });
            let text = lines.collect::<Vec<_>>().join("\n");
            self.publish(partition, &text);
        }
    }

    /// Waits for every partition's results on `out`, and compares them with a file
    /// run's. Returns how many there should be in all.
    #[track_caller]
    pub(super) fn assert_results(&mut self, out: &str) -> usize {
        let args: Vec<_> = ["run"].into_iter().chain(DETECTION.split(' ')).collect();
        let mut total = 0;
        for (partition, file) in self.files.iter().enumerate() {
            let (subject, mut after) = (format!("{out}.{partition}"), 0);
            let names = self.client.api("STREAM.NAMES", json!({ "subject": subject }));
            let stream = names["streams"][0].as_str().unwrap();
            let expected = run(&args, file);
            assert!(expected.lines().len() >= self.records);
            for (line, fields) in expected.stdout.lines().zip(expected.lines()) {
                let mut found = None;
                wait_until(&format!("{subject} has {line}"), || {
                    found = self.client.next(stream, &subject, after);
                    found.is_some()
                });
                let (found, kind) = (found.unwrap(), fields["alert"].as_str().unwrap_or("score"));
                assert_eq!(found.text, line, "on {subject}");
                let id = format!("Nats-Msg-Id: {subject}:{}:{kind}\r\n", fields["seq"]);
                assert!(found.headers.contains(&id), "{}", found.headers);
                (after, total) = (found.sequence, total + 1);
            }
        }
        total
    }

    pub(super) fn stream_info(&mut self, stream: &str) -> Value {
        self.client.api(&format!("STREAM.INFO.{stream}"), json!({}))
    }

    pub(super) fn count(&mut self, stream: &str) -> usize {
        self.stream_info(stream)["state"]["messages"].as_u64().unwrap() as usize
    }
}
